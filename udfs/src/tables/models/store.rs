//! Stores a model in the warehouse.

use std::collections::BTreeSet;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use mordell_catalog::{EpochEntry, Manifest, ModelEntry};
use mordell_learn::{Label, Trained};

use crate::tables::arguments::Arguments;
use crate::{Context, LABEL_TABLE, builtin, external};

/// The length of the longest statement that is stored with its model.
const MAX_STATEMENT_BYTES: usize = 20_000;

/// The name and the version of each table that a model is trained on.
pub(super) type TableVersions = BTreeSet<(String, Option<u64>)>;

/// Returns the versions of the stored tables that a plan reads, directly or through views.
pub(super) fn table_versions(plan: &LogicalPlan, context: &Context) -> Result<TableVersions> {
    let mut versions = TableVersions::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            versions.extend(context.rules.origin(scan).map(|table| (table.name, table.version)));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(versions)
}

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
    mut trained_on: TableVersions,
) -> Result<()> {
    let Trained { model, report, warnings } = trained;
    for warning in warnings {
        context.monitor.warn(format!("training {name}: {warning}"));
    }
    let bytes = model.to_bytes().map_err(external)?;
    let (path, crc32) = context.lease.put_model(name, bytes).await.map_err(external)?;
    let labels = context.manifest.tables.get(LABEL_TABLE).filter(|_| context.has_read_labels());
    let newest = Some(context.manifest.number());
    trained_on.extend(labels.map(|table| (LABEL_TABLE.into(), table.changed_in.or(newest))));
    let statement = context.lease.statement().filter(|text| text.len() <= MAX_STATEMENT_BYTES);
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
        trained_on: Some(trained_on),
        statement: statement.map(|text| text.to_string()),
    };
    let insert = |manifest: &mut Manifest| {
        manifest.models.insert(name.into(), entry.clone());
        Ok(())
    };
    context.commit(insert).await
}
