//! Stores a model in the warehouse.

use datafusion::common::{Result, plan_err};
use mordell_catalog::{EpochEntry, Manifest, ModelEntry};
use mordell_learn::{Label, Trained};

use crate::tables::arguments::Arguments;
use crate::{Context, builtin, external};

/// Reads the name under which the call will store a model, and checks that it may do so.
pub(super) fn new_name(arguments: &mut Arguments) -> Result<String> {
    arguments.context()?.access.check_write(arguments.entry.name())?;
    let name: String = arguments.required("name")?;
    if name.is_empty() || name == builtin::NAME {
        return plan_err!("a model cannot be named '{name}'");
    }
    Ok(name)
}

/// The facts about a model that its file does not hold.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(super) struct Definition {
    /// The value of the option `kind`.
    pub kind: String,
    /// The SQL of the label.
    pub label: String,
    /// The SQL and the width of each feature.
    pub features: Vec<(String, usize)>,
    /// The options with which the model was trained.
    pub options: serde_json::Value,
}

/// Raises the model's warnings, and stores it as `name`, replacing any model of that name.
pub(super) async fn store(
    context: &Context,
    name: &str,
    definition: Definition,
    trained: &Trained,
) -> Result<()> {
    let Trained { model, report, warnings } = trained;
    for warning in warnings {
        context.monitor.warn(format!("training {name}: {warning}"));
    }
    let bytes = model.to_bytes().map_err(external)?;
    let (path, crc32) = context.lease.put_model(name, bytes).await.map_err(external)?;
    let epochs = report.epochs.iter();
    let entry = ModelEntry {
        path,
        crc32,
        kind: definition.kind,
        label: definition.label,
        features: definition.features,
        options: definition.options,
        training_rows: report.training_rows,
        validation_rows: report.validation_rows,
        validation_mcc: report.validation_score.filter(|_| !model.is_regression()),
        trained_at: chrono::Utc::now(),
        labels: model.labels().iter().map(Label::to_string).collect(),
        epochs: epochs
            .map(|epoch| EpochEntry { loss: epoch.loss, validation_score: epoch.validation_score })
            .collect(),
    };
    let insert = |manifest: &mut Manifest| {
        manifest.models.insert(name.into(), entry.clone());
        Ok(())
    };
    context.commit(insert).await
}
