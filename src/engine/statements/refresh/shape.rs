//! What the plan of a materialized view allows: skipping a refresh, or computing only new rows.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::{Expr, LogicalPlan};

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
    let (mut is_volatile, mut reads_labels, mut is_row_by_row) = (false, false, true);
    let (mut tables, mut asks_builtin) = (Vec::new(), false);
    plan.apply_with_subqueries(|node| {
        match node {
            LogicalPlan::TableScan(scan) if StoredTable::of(scan).is_some() => {
                tables.push(scan.table_name.table().to_owned());
            }
            LogicalPlan::TableScan(scan) => {
                is_volatile |= is_outside(&scan.table_name);
                is_row_by_row = false;
            }
            LogicalPlan::Projection(_)
            | LogicalPlan::Filter(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Unnest(_) => {}
            _ => is_row_by_row = false,
        }
        node.apply_expressions(|expr| {
            expr.apply(|expr| {
                if let Expr::ScalarFunction(call) = expr {
                    is_volatile |= !mordell_udfs::is_repeatable(&call.func);
                    reads_labels |= matches!(call.name(), "curve" | "try_curve");
                    asks_builtin |= matches!(call.name(), "predict_rank" | "basis");
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    // Labels looked up in the very table that grows could give old rows new answers.
    let is_enough =
        |table: &String| is_row_by_row && !is_volatile && !(reads_labels && table == "lmfdb");
    let row_by_row = <[String; 1]>::try_from(tables).ok().map(|[table]| table).filter(is_enough);
    Ok(PlanShape { is_volatile, reads_labels, asks_builtin, row_by_row })
}

fn is_outside(table: &TableReference) -> bool {
    stored_name(table).is_none_or(|name| name == "read_curves()")
}
