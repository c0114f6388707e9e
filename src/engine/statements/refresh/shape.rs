//! Analyses the plan of a materialized view, to tell whether a refresh can be skipped or can
//! compute only the new rows.

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use mordell_udfs::{Dependency, LABEL_TABLE, dependencies};

use crate::engine::namespace::stored_name;
use crate::engine::stored_table::StoredTable;

/// The properties of a view's plan that decide how the view is refreshed.
pub(super) struct PlanShape {
    /// Whether the plan reads something that has no version: random numbers, the time, a file or a
    /// system table.
    pub is_volatile: bool,
    /// Whether the plan may look up labels in the table `lmfdb` without naming that table.
    pub reads_labels: bool,
    /// Whether the plan looks up labels if its rows give any in place of curves.
    pub may_read_labels: bool,
    /// Whether the plan uses the built-in model, which a new release may change.
    pub uses_builtin_model: bool,
    /// The only table that the plan reads, if each output row depends on just one row of that
    /// table. Such a view can be refreshed incrementally.
    pub row_by_row_source: Option<String>,
}

/// Returns the shape of a plan.
pub(super) fn of(plan: &LogicalPlan) -> Result<PlanShape> {
    let dependencies = dependencies(plan)?;
    let reads = |dependency| dependencies.contains(&dependency);
    let reads_labels = reads(Dependency::Labels);
    let mut is_volatile = reads(Dependency::Files) || reads(Dependency::ChanceOrTime);
    let mut is_row_by_row = true;
    let mut tables = Vec::new();
    plan.apply_with_subqueries(|node| {
        match node {
            LogicalPlan::TableScan(scan)
                if StoredTable::origin(scan).is_some()
                    && stored_name(&scan.table_name).is_some() =>
            {
                tables.push(scan.table_name.table().to_owned());
            }
            LogicalPlan::TableScan(scan) => {
                // Nothing tells when the tables of other schemas change. These are the system tables,
                // and earlier versions, which may be chosen by an expression.
                is_volatile |= stored_name(&scan.table_name).is_none();
                is_row_by_row = false;
            }
            LogicalPlan::Projection(_)
            | LogicalPlan::Filter(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Unnest(_) => {}
            _ => is_row_by_row = false,
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    // If the source is also the table in which labels are looked up, its new rows could change the
    // results for old rows.
    let allows_incremental =
        |table: &String| is_row_by_row && !is_volatile && !(reads_labels && table == LABEL_TABLE);
    let row_by_row_source =
        <[String; 1]>::try_from(tables).ok().map(|[table]| table).filter(allows_incremental);
    Ok(PlanShape {
        is_volatile,
        reads_labels,
        may_read_labels: reads(Dependency::PossibleLabels),
        uses_builtin_model: reads(Dependency::BuiltinModel),
        row_by_row_source,
    })
}
