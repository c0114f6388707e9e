//! Plans the subqueries in expressions, in place of DataFusion's rules.
//!
//! DataFusion's rules ignore the NULLs of `NOT IN`, and move a correlated condition past an OFFSET,
//! a count or a ROLLUP. Here a subquery becomes a join only if its correlation is one filter at its
//! top, or directly below its only aggregate. Any other correlated subquery runs once for each set
//! of outer values that it reads.
//!
//! Upstream:
//! - <https://github.com/apache/datafusion/issues/21309>
//! - <https://github.com/apache/datafusion/issues/24960>
//! - <https://github.com/apache/datafusion/issues/25283>
//! - <https://github.com/apache/datafusion/issues/25347>
//! - <https://github.com/apache/datafusion/issues/25519>

mod inner;
mod lateral;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, JoinType, Result, ScalarValue, plan_err};
use datafusion::functions_aggregate::expr_fn::{array_agg, count, max};
use datafusion::functions_nested::expr_fn::array_sort;
use datafusion::logical_expr::expr::SetQuantifier;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, merge_schema, split_conjunction_owned};
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, Subquery, binary_expr, col,
    lit, when,
};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use mordell_udfs::kernel::call;
use mordell_udfs::plan::{columns, project};

use super::CompareAny;
use super::correlated::{outer_references, run_for_each_row};
use super::volatile::has_random;
use inner::{Inner, has_subquery, skip_projections, substitute};

pub(super) const REPLACED_RULES: [&str; 2] =
    ["rewrite_set_comparison", "decorrelate_predicate_subquery"];

#[derive(Debug)]
pub(super) struct Subqueries;

impl AnalyzerRule for Subqueries {
    fn name(&self) -> &str {
        "subqueries"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let mut joins = 0;
        let plan = plan.transform_up_with_subqueries(|node| rewrite_node(node, &mut joins))?;
        if plan.transformed {
            TypeCoercion::new().analyze(plan.data, options)
        } else {
            Ok(plan.data)
        }
    }
}

fn rewrite_node(node: LogicalPlan, joins: &mut usize) -> Result<Transformed<LogicalPlan>> {
    lateral::check(&node)?;
    let mut has_subquery = false;
    node.apply_subqueries(|_| {
        has_subquery = true;
        Ok(datafusion::common::tree_node::TreeNodeRecursion::Stop)
    })?;
    if !has_subquery {
        return Ok(Transformed::no(node));
    }
    let schema = merge_schema(&node.inputs());
    let input = match &node {
        LogicalPlan::Filter(_) | LogicalPlan::Projection(_) => Some(node.inputs()[0].clone()),
        _ => None,
    };
    let mut outer = Outer { schema, input, joins };
    let outputs = columns(node.schema());
    let names = NamePreserver::new(&node);
    let is_filter = matches!(node, LogicalPlan::Filter(_));
    let node = node.map_expressions(|expr| {
        let name = names.save(&expr);
        let rewritten = match is_filter {
            true => outer.rewrite_condition(expr)?,
            false => outer.rewrite(expr)?,
        };
        Ok(Transformed::yes(name.restore(rewritten)))
    })?;
    let Some(input) = outer.input else { return Ok(node) };
    let node = node.data.map_children(|_| Ok(Transformed::yes(input.clone())))?.data;
    Ok(Transformed::yes(if is_filter { project(node, outputs)? } else { node.recompute_schema()? }))
}

/// Returns a scalar subquery that reads no outer row. DataFusion's own constructor would take the
/// references of a LATERAL join inside it for references to the outer row.
fn uncorrelated(rows: LogicalPlan) -> Expr {
    Expr::ScalarSubquery(Subquery {
        subquery: Arc::new(rows),
        outer_ref_columns: Vec::new(),
        spans: <_>::default(),
    })
}

/// A test of a subquery's rows: either `EXISTS` or a comparison with `ANY` row. `IN` and `ALL` are
/// expressed through `ANY`.
struct SubqueryTest {
    rows: LogicalPlan,
    /// The outer value and the operator of the comparison, or `None` for `EXISTS`.
    comparison: Option<(Expr, Operator)>,
    is_negated: bool,
}

impl SubqueryTest {
    fn of(expr: &Expr) -> Option<Self> {
        let (subquery, comparison, is_negated) = match expr {
            Expr::Exists(it) => (&it.subquery, None, it.negated),
            Expr::InSubquery(it) => {
                (&it.subquery, Some((*it.expr.clone(), Operator::Eq)), it.negated)
            }
            Expr::SetComparison(it) => {
                let is_all = it.quantifier == SetQuantifier::All;
                let op = if is_all { it.op.negate()? } else { it.op };
                (&it.subquery, Some((*it.expr.clone(), op)), is_all)
            }
            _ => return None,
        };
        Some(Self { rows: LogicalPlan::clone(&subquery.subquery), comparison, is_negated })
    }
}

/// The state of the rewrite of one plan node that holds subqueries.
struct Outer<'a> {
    schema: DFSchema,
    /// The node's input with the joins so far, if the node allows joins below it.
    input: Option<LogicalPlan>,
    /// The number of joins added to the whole plan so far, which makes their column names unique.
    joins: &'a mut usize,
}

impl Outer<'_> {
    /// Rewrites the predicate of a filter, and returns the part that remains to be tested.
    ///
    /// A filter drops a row unless every conjunct is true, so a conjunct that tests a subquery can
    /// become a semi-join or an anti-join.
    fn rewrite_condition(&mut self, predicate: Expr) -> Result<Expr> {
        let mut rest = Vec::new();
        for condition in split_conjunction_owned(predicate) {
            if let Some(null_condition) = self.join_not_in(&condition)? {
                rest.push(null_condition);
                continue;
            }
            let test =
                SubqueryTest::of(&condition).filter(|it| !it.is_negated || it.comparison.is_none());
            let kind = test
                .as_ref()
                .map(|it| if it.is_negated { JoinType::LeftAnti } else { JoinType::LeftSemi });
            let is_joined = match test.zip(kind) {
                Some((test, kind)) => self.join_test(&test, kind, |it| it)?.is_some(),
                None => false,
            };
            if !is_joined {
                rest.push(self.rewrite(condition)?);
            }
        }
        Ok(conjunction(rest).unwrap_or(lit(true)))
    }

    /// Turns an uncorrelated NOT IN into an anti-join, which can spill and run on a cluster, and
    /// returns the condition on NULLs that remains.
    ///
    /// That condition reads the subquery a second time, so this returns `None` for a subquery that
    /// may be costly or random.
    fn join_not_in(&mut self, condition: &Expr) -> Result<Option<Expr>> {
        let Some(
            test @ SubqueryTest { is_negated: true, comparison: Some((value, Operator::Eq)), rows },
        ) = &SubqueryTest::of(condition)
        else {
            return Ok(None);
        };
        let is_volatile = |node: &LogicalPlan| {
            Ok(matches!(node, LogicalPlan::Extension(_) | LogicalPlan::Limit(_))
                || node.expressions().iter().any(|it| it.is_volatile() || has_subquery(it)))
        };
        if !outer_references(rows)?.is_empty()
            || rows.exists(is_volatile)?
            || self.join_test(test, JoinType::LeftAnti, |it| it)?.is_none()
        {
            return Ok(None);
        }
        let counts = [count(lit(1)).alias("all"), count(only_column(rows)?).alias("known")];
        let counts =
            LogicalPlanBuilder::from(rows.clone()).aggregate(NO_GROUPS, counts)?.build()?;
        // The grade is 2 for an empty subquery, which every value passes. It is 1 for a subquery
        // without NULLs, which only a non-NULL value can pass, and 0 otherwise, when no value
        // passes.
        let grade = when(col("all").eq(lit(0i64)), lit(2))
            .when(col("all").eq(col("known")), lit(1))
            .otherwise(lit(0))?;
        let needed = when(value.clone().is_null(), lit(2)).otherwise(lit(1))?;
        Ok(Some(uncorrelated(project(counts, vec![grade])?).gt_eq(needed)))
    }

    /// Rewrites every subquery in an expression.
    fn rewrite(&mut self, expr: Expr) -> Result<Expr> {
        let rewrite = |expr: Expr| {
            Ok(match (SubqueryTest::of(&expr), &expr) {
                (Some(test), _) if test.is_negated => Transformed::yes(!self.test(test)?),
                (Some(test), _) => Transformed::yes(self.test(test)?),
                (_, Expr::ScalarSubquery(it)) => {
                    Transformed::yes(self.value(LogicalPlan::clone(&it.subquery))?)
                }
                _ => Transformed::no(expr),
            })
        };
        expr.transform_up(rewrite).data()
    }

    /// Returns an expression for the value of a test, ignoring its `is_negated`.
    fn test(&mut self, test: SubqueryTest) -> Result<Expr> {
        let is_correlated = !outer_references(&test.rows)?.is_empty();
        if is_correlated
            && let Some(is_true) = self.join_test(&test, JoinType::LeftMark, |it| it)?
        {
            if test.comparison.is_none() {
                return Ok(is_true);
            }
            let is_unknown = self.join_test(&test, JoinType::LeftMark, Expr::is_null)?;
            return three_valued(is_true, is_unknown.unwrap_or_default());
        }
        let rows = LogicalPlanBuilder::from(test.rows);
        let Some((value, op)) = test.comparison else {
            let counted = rows.limit(0, Some(1))?.aggregate(NO_GROUPS, [count(lit(1))])?;
            return Ok(self.value(counted.build()?)?.gt(lit(0i64)));
        };
        let member = only_column(rows.plan())?;
        if !is_correlated {
            let list = rows.aggregate(NO_GROUPS, [array_agg(member)])?.build()?;
            let sorted = array_sort(only_column(&list)?, lit("ASC"), lit("NULLS FIRST"));
            let sorted = uncorrelated(project(list, vec![sorted])?);
            return Ok(call(CompareAny::new(op, true), [value, sorted]));
        }
        let parameter = Expr::OuterReferenceColumn(
            value.to_field(&self.schema)?.1,
            Column::from_name("__mordell_value"),
        );
        let holds = binary_expr(parameter.clone(), op, member);
        // Grading true as 2, NULL as 1 and false as 0 makes the maximum a three-valued OR.
        let grade = when(holds.clone(), lit(2)).when(holds.is_null(), lit(1)).otherwise(lit(0))?;
        let best = rows.aggregate(NO_GROUPS, [max(grade)])?.build()?;
        let grade = only_column(&best)?;
        let answer = three_valued(grade.clone().eq(lit(2)), grade.eq(lit(1)))?;
        run_for_each_row(project(best, vec![answer])?, Some((parameter, value)), &self.schema)
    }

    /// Joins the subquery of a test to the input, or returns `None` if its shape does not allow
    /// that.
    ///
    /// `condition` makes the join's condition from the comparison. The returned column exists only
    /// if `kind` is a mark join.
    fn join_test(
        &mut self,
        test: &SubqueryTest,
        kind: JoinType,
        condition: fn(Expr) -> Expr,
    ) -> Result<Option<Expr>> {
        let is_fixed = |(value, _): &(Expr, _)| {
            !has_random(value) && !has_subquery(value) && !value.contains_outer()
        };
        if self.input.is_none() || !test.comparison.iter().all(is_fixed) {
            return Ok(None);
        }
        let (member, below) = match &test.comparison {
            Some(_) => skip_projections(only_column(&test.rows)?, &test.rows, true)?,
            None => skip_projections(lit(true), &test.rows, true)?,
        };
        let Some(mut inner) = Inner::of(below, &self.schema, *self.joins)? else { return Ok(None) };
        if let Some((value, op)) = &test.comparison {
            let Some(member) = inner.translate(member, &self.schema)? else { return Ok(None) };
            inner.conditions.push(condition(binary_expr(value.clone(), *op, member)));
        }
        let mark = Column::new(Some(inner.name.clone()), "mark");
        self.join(inner.rows, kind, inner.conditions)?;
        Ok(Some(mark.into()))
    }

    /// Returns an expression for the value of a scalar subquery.
    fn value(&mut self, rows: LogicalPlan) -> Result<Expr> {
        let column = only_column(&rows)?;
        if outer_references(&rows)?.is_empty() {
            return Ok(uncorrelated(rows));
        }
        match self.join_aggregate(column, &rows)? {
            Some(value) => Ok(value),
            None => run_for_each_row(rows, None, &self.schema),
        }
    }

    /// Turns an aggregate that is correlated only by equalities into a left join with a grouping by
    /// their inner sides. Returns the subquery's value, or `None` if it has another shape.
    fn join_aggregate(&mut self, column: Expr, rows: &LogicalPlan) -> Result<Option<Expr>> {
        let (result, top @ LogicalPlan::Aggregate(aggregate)) =
            skip_projections(column, rows, false)?
        else {
            return Ok(None);
        };
        let is_plain = aggregate.group_expr.is_empty() && !top.contains_outer_reference();
        if self.input.is_none() || !is_plain || result.contains_outer() {
            return Ok(None);
        }
        let Some(inner) = Inner::of(&aggregate.input, &self.schema, *self.joins)? else {
            return Ok(None);
        };
        let Some(equalities) = inner.equalities() else { return Ok(None) };
        let name = |kind: &str, i: usize| format!("{}_{kind}_{i}", inner.name);
        let named = |kind, i| Expr::Column(Column::from_name(name(kind, i)));
        let mut calls = Vec::new();
        let mut values = Vec::new();
        for (i, call) in aggregate.aggr_expr.iter().enumerate() {
            let Some(Expr::AggregateFunction(call)) =
                inner.translate(call.clone().unalias_nested().data, &self.schema)?
            else {
                return Ok(None);
            };
            // An outer row without a group gets what the aggregate gives for no rows.
            let empty_value = call.func.default_value(aggregate.schema.field(i).data_type())?;
            values.push(
                when(named("key", 0).is_null(), lit(empty_value)).otherwise(named("value", i))?,
            );
            calls.push(Expr::AggregateFunction(call).alias(name("value", i)));
        }
        let pairs = equalities.into_iter().enumerate();
        let (keys, conditions): (Vec<_>, Vec<_>) = pairs
            .map(|(i, (inner, outer))| (inner.alias(name("key", i)), outer.eq(named("key", i))))
            .unzip();
        let groups =
            LogicalPlanBuilder::from(inner.rows.clone()).aggregate(keys, calls)?.build()?;
        let result = substitute(result, &aggregate.schema, &values)?;
        self.join(groups, JoinType::Left, conditions)?;
        Ok(Some(result))
    }

    fn join(&mut self, rows: LogicalPlan, kind: JoinType, conditions: Vec<Expr>) -> Result<()> {
        *self.joins += 1;
        let condition = conjunction(conditions).unwrap_or(lit(true));
        let join =
            |input| LogicalPlanBuilder::from(input).join_on(rows, kind, [condition])?.build();
        self.input = self.input.take().map(join).transpose()?;
        self.input.iter().for_each(|input| self.schema.merge(input.schema()));
        Ok(())
    }
}

const NO_GROUPS: [Expr; 0] = [];

fn only_column(rows: &LogicalPlan) -> Result<Expr> {
    match <[Expr; 1]>::try_from(columns(rows.schema())) {
        Ok([column]) => Ok(column),
        Err(all) => plan_err!("this subquery must give one column, and gives {}", all.len()),
    }
}

/// Returns an expression that is true if `is_true`, else NULL if `is_unknown`, and else false.
fn three_valued(is_true: Expr, is_unknown: Expr) -> Result<Expr> {
    when(is_true, lit(true)).when(is_unknown, lit(ScalarValue::Boolean(None))).otherwise(lit(false))
}

#[test]
fn datafusion_still_gives_wrong_rows() {
    use super::stock;
    let null = "SELECT x FROM (VALUES (2), (3)) v(x)
        WHERE x NOT IN (SELECT y FROM (VALUES (1), (NULL)) w(y)) OR x = 3 ORDER BY x";
    assert_eq!(stock(null), "2;3");
    let offset = "SELECT n FROM (VALUES (37), (43)) o(n)
        WHERE EXISTS (SELECT 1 FROM (VALUES (37), (37), (43)) c(m) WHERE m = n OFFSET 1)
        ORDER BY n";
    assert_eq!(stock(offset), "37;43");
}
