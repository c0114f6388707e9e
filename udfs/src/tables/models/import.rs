//! The table function `import_model`, which stores the network in a safetensors file as a model.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::{Result, exec_datafusion_err, exec_err, plan_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use mordell_learn::{ForeignNetwork, Label, Model, Report, Trained};
use serde_json::json;

use super::features::UNKNOWN_WIDTH;
use super::store::{Definition, TableVersions, new_name, store};
use super::traces::TraceInputs;
use super::{batch, options};
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::tables::TableFunction;
use crate::tables::arguments::Arguments;
use crate::{Entry, external, located};

/// The size of the largest file that is read.
const MAX_BYTES: u64 = 1 << 30;

/// The number of copies of its tensors that are in memory while a model is imported.
const COPIES: usize = 5;

pub(in crate::tables) const IMPORT_MODEL: TableFunction = TableFunction {
    entry: Entry {
        usage: "import_model(name, path, option => value, …)",
        description: "Stores the network in a safetensors file as the model `name`, replacing any \
            model of that name. A file from `export_model` needs no options. For a file from \
            [PyTorch](pytorch.md#from-pytorch), they say what the network reads and predicts. The \
            result is one row, with the columns `model`, `kind`, `label` and `features`.",
        example: "SELECT * FROM import_model('copy', 'm.safetensors')",
    },
    positional: &["name", "path"],
    options: &[
        ("features", "none"),
        ("label", "'rank'"),
        ("labels", "[0, 1, …]"),
        ("task", "'classification'"),
        ("kind", "'mlp'"),
        ("bound", "none"),
        ("scaling", "'sqrt'"),
    ],
    reads: &[],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let name = new_name(arguments)?;
    let path: String = arguments.required("path")?;
    let source = arguments.context()?.access.check_path(Path::new(&path)).map_err(external)?;
    let describes_layers = ["labels", "task", "kind", "bound", "scaling"]
        .into_iter()
        .find(|option| arguments.values.contains_key(option));
    let is_cnn = arguments.choice("kind", &[("mlp", false), ("cnn", true)])?.unwrap_or(false);
    let traces = is_cnn.then(|| TraceInputs::read(arguments)).transpose()?;
    let features = match traces {
        Some(traces) => Some(traces.features()),
        None => arguments.optional("features")?,
    };
    let label = arguments.optional("label")?;
    let is_regression = options::is_regression(arguments)?;
    let labels: Option<Vec<Label>> =
        if is_regression { None } else { arguments.optional("labels")? };
    if let Some(option) = arguments.values.keys().min() {
        return plan_err!("with this kind and task, import_model takes no {option}");
    } else if labels.iter().any(|labels| {
        labels.is_empty() || (1..labels.len()).any(|i| labels[..i].contains(&labels[i]))
    }) {
        return plan_err!("labels must list a different label for each output of the network");
    }
    let network = ForeignNetwork {
        cnn: traces.map(TraceInputs::network).transpose()?,
        is_regression,
        labels,
    };
    let operator = Import { name, path, source, network, describes_layers, features, label };
    let schema = summary(["", "", "", ""])?.schema().try_into()?;
    Ok(OperatorNode::plan(operator, LogicalPlanBuilder::empty(false).build()?, schema))
}

#[derive(Debug)]
struct Import {
    name: String,
    /// The path as the user wrote it, for messages.
    path: String,
    /// The resolved path of the file.
    source: PathBuf,
    network: ForeignNetwork,
    /// An option that was given although a file from `export_model` would not need it.
    describes_layers: Option<&'static str>,
    features: Option<Vec<String>>,
    label: Option<String>,
}

impl fmt::Display for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "model={}, path={}", self.name, self.path)
    }
}

impl Operator for Import {
    fn name(&self) -> &'static str {
        "ImportModel"
    }

    fn run(self: Arc<Self>, OperatorInput { context, pool, .. }: OperatorInput) -> Batches {
        one_batch(async move {
            let memory = MemoryConsumer::new("import_model").register(&pool);
            let read = tokio::task::block_in_place(|| self.read(&memory));
            let (model, definition) =
                read.map_err(|cause| located(format!("cannot import {}", self.path), cause))?;
            let features: Vec<&str> =
                definition.features.iter().map(|(sql, _)| sql.as_str()).collect();
            let row =
                summary([&self.name, &definition.kind, &definition.label, &features.join(", ")])?;
            let trained = Trained { model, report: Report::default(), warnings: Vec::new() };
            store(&context, &self.name, definition, &trained, TableVersions::new()).await?;
            Ok(row)
        })
    }
}

impl Import {
    fn read(&self, memory: &MemoryReservation) -> Result<(Model, Definition)> {
        let unreadable = |cause: std::io::Error| exec_datafusion_err!("{cause}");
        let metadata = std::fs::metadata(&self.source).map_err(unreadable)?;
        if !metadata.is_file() || metadata.len() > MAX_BYTES {
            return exec_err!("it must be a file of at most {} GB", MAX_BYTES >> 30);
        }
        memory.try_grow(COPIES * metadata.len() as usize)?;
        let bytes = std::fs::read(&self.source).map_err(unreadable)?;
        let (model, mut definition) = match (
            Model::import_exported(&bytes).map_err(external)?,
            self.describes_layers,
        ) {
            (Some(_), Some(option)) => {
                return exec_err!(
                    "export_model wrote it with a description, so leave out {option}"
                );
            }
            (Some((model, note)), None) => (model, serde_json::from_str(&note).map_err(external)?),
            (None, _) if self.features.is_none() => {
                return exec_err!(
                    "it does not say what its network reads; give features, or kind => 'cnn' and bound"
                );
            }
            (None, _) => (
                Model::import_foreign(&bytes, self.network.clone()).map_err(external)?,
                self.foreign_definition(),
            ),
        };
        if let Some(features) = &self.features {
            // The width of a list is known only once it has been computed.
            let width = if features.len() == model.width() { 1 } else { UNKNOWN_WIDTH };
            definition.features = features.iter().map(|sql| (sql.clone(), width)).collect();
        }
        if !(1..=model.width()).contains(&definition.features.len()) {
            return exec_err!(
                "its first layer, with the tensor \"0.weight\", reads {} numbers, but there are {} features",
                model.width(),
                definition.features.len()
            );
        }
        definition.label = self.label.clone().unwrap_or(definition.label);
        Ok((model, definition))
    }

    fn foreign_definition(&self) -> Definition {
        Definition {
            kind: if self.network.cnn.is_some() { "cnn" } else { "mlp" }.into(),
            label: "rank".into(),
            features: Vec::new(),
            options: if self.network.is_regression {
                json!({ "task": "regression" })
            } else {
                json!({})
            },
        }
    }
}

fn summary(values: [&str; 4]) -> Result<RecordBatch> {
    let columns = values.map(|text| -> ArrayRef { Arc::new(StringArray::from(vec![text])) });
    batch(["model", "kind", "label", "features"].into_iter().zip(columns))
}
