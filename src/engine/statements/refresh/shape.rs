//! What the plan of a materialized view allows: skipping a refresh, or computing only new rows.

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;
use mordell_udfs::{Dependency, LABEL_TABLE, dependencies};

use crate::engine::namespace::stored_name;
use crate::engine::stored_table::StoredTable;

pub(super) struct PlanShape {
    /// Whether it reads something without a version: chance, the time, a file or a system table.
    pub is_volatile: bool,
    /// Whether it may look up labels in the table `lmfdb`, which it does not name.
    pub reads_labels: bool,
    /// Whether it asks the built-in model, which a release may change.
    pub asks_builtin: bool,
    /// The one table that it reads, if each of its rows depends on one row of that alone.
    pub row_by_row: Option<String>,
}

pub(super) fn of(plan: &LogicalPlan) -> Result<PlanShape> {
    let dependencies = dependencies(plan)?;
    let reads = |dependency| dependencies.contains(&dependency);
    let reads_labels = reads(Dependency::Labels);
    let mut is_volatile = reads(Dependency::Files) || reads(Dependency::ChanceOrTime);
    let mut is_row_by_row = true;
    let mut tables = Vec::new();
    plan.apply_with_subqueries(|node| {
        match node {
            LogicalPlan::TableScan(scan) if StoredTable::of(scan).is_some() => {
                tables.push(scan.table_name.table().to_owned());
            }
            LogicalPlan::TableScan(scan) => {
                // The tables of other schemas, such as `system`, have no versions.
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
    // Labels looked up in the very table that grows could give old rows new answers.
    let is_enough =
        |table: &String| is_row_by_row && !is_volatile && !(reads_labels && table == LABEL_TABLE);
    let row_by_row = <[String; 1]>::try_from(tables).ok().map(|[table]| table).filter(is_enough);
    Ok(PlanShape {
        is_volatile,
        reads_labels,
        asks_builtin: reads(Dependency::BuiltinModel),
        row_by_row,
    })
}
