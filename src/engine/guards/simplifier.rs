//! Replaces DataFusion's algebraic simplification of expressions by plain constant folding.
//!
//! Several of DataFusion's identities are false. It simplifies `x & -x` to 0, `2^log2(x)` to x even
//! for a negative x, and `TRY_CAST(x AS INT) > 1` to `x > 1`. Its identities for `IN` lists ignore
//! NULL.
//!
//! Upstream:
//! - <https://github.com/apache/datafusion/issues/24246>
//! - <https://github.com/apache/datafusion/issues/24665>
//! - <https://github.com/apache/datafusion/issues/24702>
//! - <https://github.com/apache/datafusion/pull/25138>

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Between, Expr, LogicalPlan, Volatility, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use mordell_udfs::kernel::called_by;

use super::volatile;

pub(super) const REPLACED_RULE: &str = "simplify_expressions";

/// The functions that DataFusion can run only after it has simplified them to other expressions.
const REWRITTEN_FUNCTIONS: [&str; 10] = [
    "arrow_cast",
    "arrow_try_cast",
    "cast_to_type",
    "coalesce",
    "current_date",
    "current_time",
    "now",
    "nvl",
    "nvl2",
    "try_cast_to_type",
];

#[derive(Debug)]
pub(super) struct FoldConstants;

impl OptimizerRule for FoldConstants {
    fn name(&self) -> &str {
        "fold_constants"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let schema = match (&plan, &plan.inputs()[..]) {
            (LogicalPlan::TableScan(scan), _) if !scan.filters.is_empty() => {
                let columns = scan.source.schema();
                Arc::new(DFSchema::try_from_qualified_schema(scan.table_name.clone(), &columns)?)
            }
            (_, [input]) => Arc::clone(input.schema()),
            (_, inputs) => Arc::new(merge_schema(inputs)),
        };
        let context = SimplifyContext::builder()
            .with_schema(schema)
            .with_config_options(config.options())
            .with_query_execution_start_time(config.query_execution_start_time())
            .build();
        let names = NamePreserver::new(&plan);
        plan.map_expressions(|expr| match expr {
            Expr::Column(_) | Expr::GroupingSet(_) => Ok(Transformed::no(expr)),
            _ => {
                let name = names.save(&expr);
                Ok(fold_constants(expr, &context)?.update_data(|expr| name.restore(expr)))
            }
        })
    }
}

/// Replaces each constant subexpression by its value.
///
/// A subexpression whose evaluation fails is left in place, so that it fails only if a row reaches
/// it.
pub(crate) fn fold_constants(expr: Expr, context: &SimplifyContext) -> Result<Transformed<Expr>> {
    expr.transform_up(|expr| {
        if is_operator_on_literals(&expr)
            && let Ok(value @ Expr::Literal(..)) =
                ExprSimplifier::new(context.clone()).simplify(expr.clone())
        {
            return Ok(Transformed::yes(value));
        } else if let Some(once) = volatile::evaluate_once(&expr) {
            return Ok(Transformed::yes(once));
        }
        if let Some((any, [value, Expr::Literal(ScalarValue::List(list), _)])) =
            called_by::<super::quantified::CompareAny>(&expr)
            && any.is_in_list()
            && let Some(list) = list.iter().flatten().next().filter(|list| !list.is_empty())
        {
            let element = |i| ScalarValue::try_from_array(&list, i).map(lit);
            let elements = (0..list.len()).map(element).collect::<Result<_>>()?;
            return Ok(Transformed::yes(value.clone().in_list(elements, false)));
        }
        Ok(match expr {
            // BETWEEN becomes two comparisons, so that each can be pushed down separately.
            Expr::Between(Between { expr, negated: false, low, high }) => {
                Transformed::yes(expr.clone().gt_eq(*low).and(expr.lt_eq(*high)))
            }
            Expr::ScalarFunction(mut call) if REWRITTEN_FUNCTIONS.contains(&call.name()) => {
                match call.func.simplify(std::mem::take(&mut call.args), context)? {
                    ExprSimplifyResult::Simplified(other) => Transformed::yes(other),
                    ExprSimplifyResult::Original(arguments) => {
                        Transformed::no(call.func.call(arguments))
                    }
                }
            }
            other => Transformed::no(other),
        })
    })
}

/// Returns whether an expression is a non-volatile scalar operation whose operands are all
/// literals.
fn is_operator_on_literals(expr: &Expr) -> bool {
    let mut operands = 0;
    let mut literals = 0;
    let count = |operand: &Expr| {
        operands += 1;
        literals += usize::from(matches!(operand, Expr::Literal(..)));
        Ok(TreeNodeRecursion::Continue)
    };
    expr.apply_children(count).ok();
    operands == literals
        && match expr {
            Expr::ScalarFunction(call) => call.func.signature().volatility != Volatility::Volatile,
            Expr::Alias(_)
            | Expr::AggregateFunction(_)
            | Expr::WindowFunction(_)
            | Expr::Lambda(_) => false,
            _ => operands > 0,
        }
}

#[test]
fn datafusion_still_has_false_identities() {
    use super::stock;
    assert_eq!(stock("SELECT value & -value FROM generate_series(12, 12)"), "0");
    assert_eq!(stock("SELECT power(2.0, log(2.0, t)) FROM (VALUES (-5.0)) v(t)"), "-5.0");
    assert_eq!(stock("SELECT TRY_CAST(x AS INT) > 1 FROM (VALUES (5000000000)) v(x)"), "true");
}
