//! The table function `export_model`, which writes a model as a safetensors file for PyTorch.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::LogicalPlanBuilder;
use mordell_arith::Progress;
use mordell_learn::Model;

use super::batch;
use super::store::Definition;
use crate::files::replace_file;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::tables::TableFunction;
use crate::{Entry, external};

pub(in crate::tables) const EXPORT_MODEL: TableFunction = TableFunction {
    entry: Entry {
        usage: "export_model(model, path)",
        description: "Writes a stored model to a safetensors file, with the names that PyTorch gives \
            its layers. The file is replaced if it exists. The result is one row, with the columns \
            `model` and `path`. [PyTorch](pytorch.md) describes the file.",
        example: "SELECT * FROM export_model('m', 'm.safetensors')",
    },
    positional: &["model", "path"],
    options: &[],
    reads: &[],
    plan: |arguments| {
        let name: String = arguments.required("model")?;
        let path: String = arguments.required("path")?;
        let context = arguments.context()?;
        let target = context.output_path("export_model", Path::new(&path))?;
        let (entry, model) = context.model(&name)?;
        let definition = Definition {
            kind: entry.kind.clone(),
            label: entry.label.clone(),
            features: entry.features.clone(),
            options: entry.options.clone(),
        };
        let operator = Export { name, path, target, model, definition };
        let schema = operator.summary()?.schema().try_into()?;
        Ok(OperatorNode::plan(operator, LogicalPlanBuilder::empty(false).build()?, schema))
    },
};

#[derive(Debug)]
struct Export {
    name: String,
    /// The path as the user wrote it, for the result and for messages.
    path: String,
    /// The resolved path to which the file is written.
    target: PathBuf,
    model: Arc<Model>,
    definition: Definition,
}

impl fmt::Display for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "model={}, path={}", self.name, self.path)
    }
}

impl Operator for Export {
    fn name(&self) -> &'static str {
        "ExportModel"
    }

    fn run(self: Arc<Self>, OperatorInput { context, .. }: OperatorInput) -> Batches {
        let work = move || {
            let note = serde_json::to_string(&self.definition).map_err(external)?;
            let bytes = self.model.export(note).map_err(external)?;
            context.monitor.check().map_err(external)?;
            replace_file(&self.target, &bytes)
                .map_err(|cause| exec_datafusion_err!("cannot write {}: {cause}", self.path))?;
            if self.model.uses_parity() {
                context.monitor.warn(format!(
                    "the model {} rules out the ranks whose parity contradicts the root number, but its \
                     layers alone do not; do so yourself when you run them elsewhere",
                    self.name
                ));
            }
            self.summary()
        };
        one_batch(async move { tokio::task::spawn_blocking(work).await.map_err(external)? })
    }
}

impl Export {
    fn summary(&self) -> Result<RecordBatch> {
        let text = |text: &str| -> ArrayRef { Arc::new(StringArray::from(vec![text])) };
        batch([("model", text(&self.name)), ("path", text(&self.path))])
    }
}
