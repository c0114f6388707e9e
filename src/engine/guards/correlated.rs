//! Runs a correlated subquery once for each set of outer values that it reads.
//!
//! This is slow, but correct for any subquery. DataFusion has no such operator, and refuses the
//! subqueries that it cannot turn into joins.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/6140>

use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::sync::{LazyLock, Mutex, PoisonError};

use datafusion::arrow::array::new_empty_array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue, exec_err, not_impl_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, LogicalPlanBuilder, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility, lit,
};
use datafusion::physical_plan::collect;
use mordell_arith::{Error, Progress};
use mordell_udfs::{Context, external, wait_for};

/// The number of results that a subquery caches. A full cache is cleared.
const MAX_CACHED_RESULTS: usize = 1 << 16;

/// Returns the outer columns that a plan reads.
///
/// The subqueries in the plan's expressions are not searched, because they have already been
/// rewritten and read no outer columns.
pub(super) fn outer_references(plan: &LogicalPlan) -> Result<Vec<Expr>> {
    let mut found = Vec::new();
    plan.apply(|node| {
        // The references of a LATERAL subquery are to the left side of its join.
        if matches!(node, LogicalPlan::Subquery(_)) {
            return Ok(TreeNodeRecursion::Jump);
        }
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                if matches!(part, Expr::OuterReferenceColumn(..)) && !found.contains(part) {
                    found.push(part.clone());
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(found)
}

/// Returns a call that runs the subquery `rows` for an outer row, and gives its single value.
///
/// `outer` is the schema of the outer row. `extra` is an outer reference that the caller has added
/// to the subquery, with the expression that supplies its value.
pub(super) fn run_for_each_row(
    rows: LogicalPlan,
    extra: Option<(Expr, Expr)>,
    outer: &DFSchema,
) -> Result<Expr> {
    let is_outer_aggregate = |expr: &Expr| {
        Ok(matches!(expr, Expr::AggregateFunction(_))
            && expr.contains_outer()
            && !expr.any_column_refs())
    };
    if rows.exists(|node| {
        Ok(node.expressions().iter().any(|it| it.exists(is_outer_aggregate).unwrap_or(true)))
    })? {
        return not_impl_err!(
            "a subquery with an aggregate of only outer columns; move it to the outer query"
        );
    }
    let parameters = outer_references(&rows)?;
    let argument = |parameter: &Expr| match (parameter, &extra) {
        (_, Some((reference, value))) if reference == parameter => value.clone(),
        (Expr::OuterReferenceColumn(_, column), _) if outer.has_column(column) => {
            column.clone().into()
        }
        // A column of a query further out stays a reference, for that query to fill in.
        _ => parameter.clone(),
    };
    let arguments = parameters.iter().map(argument).collect();
    // Two rows are enough to detect that the subquery returns more than one.
    let rows = LogicalPlanBuilder::from(rows).limit(0, Some(2))?.build()?;
    Ok(ScalarUDF::from(Subquery { rows, parameters, cache: Mutex::default() }).call(arguments))
}

/// A scalar function that runs a subquery, with its arguments as the values of the outer
/// references.
#[derive(Debug)]
struct Subquery {
    rows: LogicalPlan,
    /// The outer references in `rows`, in the order of the function's arguments.
    parameters: Vec<Expr>,
    /// The result for each list of argument values seen so far.
    cache: Mutex<HashMap<Vec<ScalarValue>, ScalarValue>>,
}

impl PartialEq for Subquery {
    fn eq(&self, other: &Self) -> bool {
        self.rows == other.rows
    }
}

impl Eq for Subquery {}

impl Hash for Subquery {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.rows.hash(state);
    }
}

impl ScalarUDFImpl for Subquery {
    fn name(&self) -> &str {
        "correlated_subquery"
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Volatile));
        &ANY
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.rows.schema().field(0).data_type().clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let context = Context::of(&call.config_options)?;
        let session = context.session()?;
        let columns =
            call.args.iter().map(|it| it.to_array(call.number_rows)).collect::<Result<Vec<_>>>()?;
        let cache = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let answer = |row| {
            let values =
                columns.iter().map(|it| Ok(ScalarValue::try_from_array(it, row)?.compacted()));
            let values = values.collect::<Result<Vec<_>>>()?;
            if let Some(known) = cache().get(&values) {
                return Ok(known.clone());
            }
            context.monitor.check().map_err(external)?;
            let run = self.run(&values, &session);
            let answer = wait_for(async {
                tokio::select! {
                    biased;
                    answer = run => answer,
                    () = context.monitor.stopped() => Err(external(Error::Cancelled)),
                }
            })??;
            let mut cache = cache();
            if cache.len() == MAX_CACHED_RESULTS {
                cache.clear();
            }
            cache.insert(values, answer.clone());
            Ok(answer)
        };
        Ok(ColumnarValue::Array(match call.number_rows {
            0 => new_empty_array(call.return_type()),
            rows => ScalarValue::iter_to_array((0..rows).map(answer).collect::<Result<Vec<_>>>()?)?,
        }))
    }
}

impl Subquery {
    /// Plans and runs the subquery for one list of outer values. A result without rows gives NULL.
    async fn run(&self, values: &[ScalarValue], session: &SessionState) -> Result<ScalarValue> {
        let plan =
            session.optimizer().optimize(self.plan_with_values(values)?, session, |_, _| {})?;
        let plan = session.query_planner().create_physical_plan(&plan, session).await?;
        let mut batches = collect(plan, session.task_ctx()).await?;
        batches.retain(|batch| batch.num_rows() > 0);
        let returns = self.return_type(&[])?;
        match &batches[..] {
            [] => ScalarValue::try_from(returns),
            [one] if one.num_rows() == 1 => {
                ScalarValue::try_from_array(one.column(0), 0)?.compacted().cast_to(&returns)
            }
            _ => exec_err!("a subquery that is used as a value returned more than one row"),
        }
    }

    /// Returns the plan with `values` in place of the outer references.
    fn plan_with_values(&self, values: &[ScalarValue]) -> Result<LogicalPlan> {
        let fill = |expr: Expr| {
            expr.transform_up(|part| match self.parameters.iter().position(|it| *it == part) {
                Some(index) => Ok(Transformed::yes(lit(values[index].clone()))),
                None => Ok(Transformed::no(part)),
            })
        };
        let fill_node = |node: LogicalPlan| {
            let names = NamePreserver::new(&node);
            let node = node.map_expressions(|expr| {
                let name = names.save(&expr);
                let filled = fill(expr)?;
                Ok(if filled.transformed {
                    filled.update_data(|it| name.restore(it))
                } else {
                    filled
                })
            })?;
            node.data.recompute_schema().map(Transformed::yes)
        };
        self.rows.clone().transform_up(fill_node).data()
    }
}

#[test]
fn datafusion_still_cannot_run_a_correlated_subquery_with_a_limit() {
    let sql = "SELECT (SELECT y FROM (VALUES (1), (2)) w(y) WHERE y >= x ORDER BY y LIMIT 1)
        FROM (VALUES (1)) v(x)";
    assert!(super::stock(sql).contains("does not support logical expression"));
}
