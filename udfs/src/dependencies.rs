//! Finds what the functions of a plan read, beyond their arguments.

use std::collections::BTreeSet;

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, ScalarUDF, Volatility};

use crate::plan::OperatorNode;
use crate::scalar::{Body, Function};
use crate::tables::TableFunction;
use crate::tables::models::predict::Prediction;

/// The table in which functions look up the labels of curves.
pub const LABEL_TABLE: &str = "lmfdb";

/// The table that holds the generators of the curves in [`LABEL_TABLE`]. A load replaces both in one
/// commit.
pub const GENERATOR_TABLE: &str = "lmfdb_generators";

/// Something that a function reads, and that its statement does not name as a table or a model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dependency {
    /// The labels of curves, in [`LABEL_TABLE`].
    Labels,
    /// The same labels, but only if some row gives a label in place of a curve.
    PossibleLabels,
    /// The built-in model, which a release may change.
    BuiltinModel,
    /// Files outside the warehouse.
    Files,
    /// Random numbers, or the time.
    ChanceOrTime,
}

/// Returns the dependencies that the functions and table functions of a plan declare.
pub fn dependencies(plan: &LogicalPlan) -> Result<BTreeSet<Dependency>> {
    let mut found = BTreeSet::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            found
                .extend(TableFunction::scanned_by(scan).iter().flat_map(|function| function.reads));
        }
        found.extend(OperatorNode::of(node).iter().flat_map(|it| it.operator.reads()));
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                if let Expr::ScalarFunction(call) = part {
                    found.extend(of_function(&call.func));
                    let curve =
                        Function::of(&call.func).and_then(|it| it.curve_parameters().next());
                    found.extend(curve.map(|_| Dependency::PossibleLabels));
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(found)
}

/// Returns the name of some part of an expression that cannot be evaluated from the values in one
/// row alone, outside any plan.
pub fn impure_call(expr: &Expr) -> Result<Option<String>> {
    let needs_plan =
        |it: &Function| it.curve_parameters().next().is_some() || matches!(it.body, Body::Try);
    let mut found = None;
    expr.apply(|part| {
        found = match part {
            Expr::ScalarFunction(call)
                if !of_function(&call.func).is_empty()
                    || Function::of(&call.func).is_some_and(needs_plan) =>
            {
                Some(format!("the function {}", call.name()))
            }
            Expr::AggregateFunction(_) => Some("an aggregate".into()),
            Expr::WindowFunction(_) => Some("a window function".into()),
            Expr::Placeholder(placeholder) => Some(format!("the parameter {}", placeholder.id)),
            _ => return Ok(TreeNodeRecursion::Continue),
        };
        Ok(TreeNodeRecursion::Stop)
    })?;
    Ok(found)
}

fn of_function(udf: &ScalarUDF) -> &'static [Dependency] {
    if let Some(function) = Function::of(udf) {
        function.reads
    } else if let Some(prediction) = udf.inner().downcast_ref::<Prediction>() {
        prediction.reads()
    } else if udf.signature().volatility == Volatility::Immutable {
        &[]
    } else {
        &[Dependency::ChanceOrTime]
    }
}
