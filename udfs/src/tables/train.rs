//! `train`: fits a model to the rows of its input, and stores it.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, exec_datafusion_err, exec_err, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use mordell_arith::Watch;
use mordell_catalog::{Manifest, ModelEntry};
use mordell_learn::{Error, Examples, MAX_LABEL, Model, Training};

use super::arguments::Arguments;
use super::{TableFunction, features};
use crate::plan::{Batches, Operator, OperatorNode, Run, one_batch};
use crate::values::{Whole, integers};
use crate::{Entry, external};

pub(super) const TRAIN: TableFunction = TableFunction {
    entry: Entry {
        usage: "train(name, input, features => […], …)",
        description: "Trains a classifier, stores it under `name` in place of any other, and gives one \
            row on how it went. [Models](models.md) has the options.",
        example: "SELECT model, training_rows FROM train('m',\n    \
            (SELECT *, analytic_rank(curve) AS rank FROM height_curves(1e5)),\n    \
            features => ['ln(conductor)', 's0(curve, [100, 1000])'], validation => 0)",
    },
    positional: &["name", "input"],
    options: &[
        "label",
        "features",
        "kind",
        "hidden",
        "epochs",
        "batch_size",
        "learning_rate",
        "weight_decay",
        "validation",
        "seed",
    ],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let name: String = arguments.required("name")?;
    if name.is_empty() || name == "builtin" {
        return plan_err!("a model cannot be named '{name}'");
    }
    let input = arguments.input()?;
    let kind = arguments.optional("kind")?.unwrap_or_else(|| "mlp".to_owned());
    if kind != "mlp" {
        return plan_err!("kind must be 'mlp', found '{kind}'");
    }
    let label = arguments.optional("label")?.unwrap_or_else(|| "rank".to_owned());
    let features: Vec<String> = arguments.required("features")?;
    if features.is_empty() {
        return plan_err!("features must list at least one expression");
    }
    let mut columns = vec![arguments.expression("the label", &label, &input)?.alias("label")];
    for sql in &features {
        columns.push(
            features::plan(arguments, sql, &input)?.alias(format!("feature_{}", columns.len())),
        );
    }
    let operator = Train { name, kind, label, features, options: training_options(arguments)? };
    let input = LogicalPlanBuilder::from(input).project(columns)?.build()?;
    Ok(OperatorNode::plan(operator, input, summary_schema().try_into()?))
}

fn training_options(arguments: &mut Arguments) -> Result<Training> {
    let mut options = Training::default();
    arguments.set("hidden", &mut options.hidden)?;
    arguments.set("epochs", &mut options.epochs)?;
    arguments.set("learning_rate", &mut options.learning_rate)?;
    arguments.set("weight_decay", &mut options.weight_decay)?;
    arguments.set("validation", &mut options.validation)?;
    options.batch_size = arguments.optional("batch_size")?;
    options.seed = arguments.optional::<usize>("seed")?.unwrap_or(0) as u64;
    options.check().map_err(external)?;
    Ok(options)
}

fn summary_schema() -> Schema {
    Schema::new(vec![
        Field::new("model", DataType::Utf8, false),
        Field::new("training_rows", DataType::Int64, false),
        Field::new("validation_rows", DataType::Int64, false),
        Field::new("validation_mcc", DataType::Float64, true),
    ])
}

/// Its input has the label, then the features.
#[derive(Debug)]
struct Train {
    name: String,
    kind: String,
    label: String,
    features: Vec<String>,
    options: Training,
}

impl fmt::Display for Train {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "model={}, kind={}", self.name, self.kind)
    }
}

impl Operator for Train {
    fn name(&self) -> &'static str {
        "Train"
    }

    fn run(self: Arc<Self>, Run { input, context, .. }: Run) -> Batches {
        one_batch(async move {
            let (examples, features) = self.gather(input).await?;
            let (options, task) =
                (self.options.clone(), context.monitor.begin(format!("training {}", self.name), 1));
            let progress = move |fraction| {
                task.reach(fraction);
                if task.cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            // On a rayon thread, the many small parallel steps need not wake this one.
            let work = move || rayon::scope(|_| Model::train_mlp(&examples, &options, &progress));
            let (model, report) =
                tokio::task::spawn_blocking(work).await.map_err(external)?.map_err(external)?;

            let (path, crc32) = context
                .warehouse
                .put_model(&self.name, model.to_bytes().map_err(external)?)
                .await
                .map_err(external)?;
            let entry = ModelEntry {
                path,
                crc32,
                kind: self.kind.clone(),
                label: self.label.clone(),
                features,
                options: serde_json::to_value(&self.options).map_err(external)?,
                training_rows: report.training_rows,
                validation_rows: report.validation_rows,
                validation_mcc: report.validation_mcc,
                trained_at: chrono::Utc::now(),
            };
            let store = |manifest: &mut Manifest| {
                manifest.models.insert(self.name.clone(), entry.clone());
                Ok(())
            };
            context.commit(store).await?;
            let summary: [ArrayRef; 4] = [
                Arc::new(StringArray::from(vec![self.name.as_str()])),
                Arc::new(Int64Array::from(vec![report.training_rows as i64])),
                Arc::new(Int64Array::from(vec![report.validation_rows as i64])),
                Arc::new(Float64Array::from(vec![report.validation_mcc])),
            ];
            Ok(RecordBatch::try_new(Arc::new(summary_schema()), summary.into())?)
        })
    }
}

impl Train {
    /// All rows, and the width of each feature.
    async fn gather(
        &self,
        mut input: SendableRecordBatchStream,
    ) -> Result<(Examples, Vec<(String, usize)>)> {
        let mut gathered = None;
        while let Some(batch) = input.try_next().await? {
            let (labels, columns) = (batch.column(0), &batch.columns()[1..]);
            if labels.is_empty() {
                continue;
            }
            let (examples, features) = match &mut gathered {
                Some(gathered) => gathered,
                None => {
                    let widths = columns.iter().map(features::width).collect::<Result<Vec<_>>>()?;
                    let examples = Examples::new(widths.iter().sum());
                    gathered.insert((
                        examples,
                        self.features.iter().cloned().zip(widths).collect::<Vec<_>>(),
                    ))
                }
            };
            let absent = |sql: &str| {
                exec_err!(
                    "the feature '{sql}' is NULL or empty in a training row; filter such rows out"
                )
            };
            if let Some((sql, _)) = features.iter().find(|(_, width)| *width == 0) {
                return absent(sql);
            }
            let rows = features::rows(features, columns)?;
            if let Some(&feature) = rows.nulls.iter().flatten().next() {
                return absent(&self.features[feature]);
            }
            examples.extend(
                &rows.numbers,
                &integers(labels)?
                    .into_iter()
                    .map(|label| self.class(label))
                    .collect::<Result<Vec<_>>>()?,
            );
        }
        gathered.ok_or_else(|| external(Error::NoRows))
    }

    fn class(&self, label: Option<Whole>) -> Result<u8> {
        let in_range = |n: i128| {
            u8::try_from(n).ok().filter(|&class| class <= MAX_LABEL).ok_or_else(|| n.to_string())
        };
        label.unwrap_or_else(|| Err("NULL".into())).and_then(in_range).map_err(|found| {
            exec_datafusion_err!(
                "the label '{}' must be a whole number from 0 to {MAX_LABEL}, found {found}",
                self.label
            )
        })
    }
}
