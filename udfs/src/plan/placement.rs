//! Runs each costly call once, as late as possible, and all sums of a curve in one pass.
//!
//! A chain of projections, filters, sorts and limits is flattened: every expression is written in
//! terms of the chain's input, and the projections collapse into one at the top. The filters, sorts
//! and limits are then laid down again in order, and a costly call is computed, as a new column,
//! just before the first of them that needs it.
//!
//! A call in a branch of CASE stays where it is, since the branch may guard it.
//!
//! For a cluster, rows are dealt out before their costly calls unless they come in even shares. A sort
//! would gather them in one task, so it waits until the end, or is done again there.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Expr, ExprSchemable, Filter, Limit, LogicalPlan, Projection, SkipType, Sort, SortExpr,
    Volatility,
};

use super::spread::Deal;
use super::traces::Traces;
use super::{OperatorNode, Spread};
use crate::scalar::pass::Call;
use crate::scalar::{Body, Function};
use crate::tables::predict::Prediction;

/// Factoring a discriminant costs about as much as the traces to this bound.
const REACH_OF_OTHER_CALLS: u32 = 5_000;

/// A call with more numbers than this is not computed early, for rows that may then be dropped.
const MAX_EARLY_WIDTH: usize = 32;

pub(super) fn place(plan: LogicalPlan, spread: Option<Spread>) -> Result<LogicalPlan> {
    Placer { spread, count: 0 }.place(plan)
}

struct Placer {
    /// The cluster that will run the plan.
    spread: Option<Spread>,
    /// The columns named so far.
    count: usize,
}

/// What a chain does to its rows.
enum Step {
    Filter(Expr),
    Sort(Vec<SortExpr>, Option<usize>),
    Limit(Limit),
}

impl Step {
    fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Filter(predicate) => vec![predicate],
            Self::Sort(keys, _) => keys.iter().map(|key| &key.expr).collect(),
            Self::Limit(_) => Vec::new(),
        }
    }
}

impl Placer {
    fn place(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let mut chain = Vec::new();
        let mut base = self.lift_from_aggregate(plan)?;
        while is_link(&base, chain.is_empty()) {
            let input = base.inputs()[0].clone();
            chain.push(self.place_in_subqueries(std::mem::replace(&mut base, input))?);
        }
        let base = match chain.is_empty() {
            true => self
                .place_in_subqueries(base)?
                .map_children(|input| self.place(input).map(Transformed::yes))
                .data()?,
            false => self.place(base)?,
        };
        if chain.iter().flat_map(LogicalPlan::expressions).all(|expr| calls(&expr).is_empty()) {
            return chain.into_iter().rev().try_fold(base, with_input);
        }
        let (steps, outputs) = flatten(&chain, &base)?;
        let stages = Stages {
            placer: self,
            plan: base,
            computed: HashMap::new(),
            layout: Layout::AsGiven,
            order: None,
        };
        stages.lay_down(&steps, outputs, chain[0].schema())
    }

    fn place_in_subqueries(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        plan.map_subqueries(|subquery| self.place(subquery).map(Transformed::yes)).data()
    }

    /// Moves the costly calls of an aggregate or window into a projection below it.
    fn lift_from_aggregate(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let expressions = plan.expressions();
        let mut lifted = HashMap::new();
        if matches!(plan, LogicalPlan::Aggregate(_) | LogicalPlan::Window(_))
            && !expressions.iter().any(|expr| matches!(expr, Expr::GroupingSet(_)))
        {
            for call in expressions.iter().flat_map(calls) {
                lifted.entry(call).or_insert_with(|| self.fresh_name());
            }
        }
        if lifted.is_empty() {
            return Ok(plan);
        }
        let mut added: Vec<_> = lifted.iter().collect();
        added.sort_by_key(|&(_, name)| name);
        let input = extended(
            plan.inputs()[0].clone(),
            added.into_iter().map(|(call, name)| call.clone().alias(name)),
        )?;
        let (columns, names) = (plan.schema().columns(), NamePreserver::new(&plan));
        let plan = plan.map_expressions(|expr| {
            Ok(Transformed::yes(names.save(&expr).restore(replace(expr, &lifted)?)))
        });
        let plan = with_input(input, plan.data()?)?.recompute_schema()?;
        project(plan, columns.into_iter().map(Expr::Column).collect())
    }

    fn fresh_name(&mut self) -> String {
        self.count += 1;
        format!("__mordell_{}", self.count)
    }
}

/// Whether a chain goes on through this node. `random()` must not be copied into later steps.
fn is_link(plan: &LogicalPlan, is_top: bool) -> bool {
    let is_random = |expr: &Expr| {
        Ok(
            matches!(expr, Expr::ScalarFunction(call) if call.func.signature().volatility == Volatility::Volatile)
                && !is_costly(expr),
        )
    };
    match plan {
        LogicalPlan::Projection(projection) => {
            is_top || !projection.expr.iter().any(|expr| expr.exists(is_random).unwrap_or(true))
        }
        LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_) => true,
        _ => false,
    }
}

/// The steps of a chain, which is listed from its top, and its outputs: all in terms of `base`.
fn flatten(chain: &[LogicalPlan], base: &LogicalPlan) -> Result<(Vec<Step>, Vec<Expr>)> {
    let mut outputs: Vec<Expr> = base.schema().columns().into_iter().map(Expr::Column).collect();
    let mut steps = Vec::new();
    for node in chain.iter().rev() {
        let schema = node.inputs()[0].schema();
        let inline = |expr: &Expr| {
            let column = |expr| match expr {
                Expr::Column(column) => {
                    Ok(Transformed::yes(outputs[schema.index_of_column(&column)?].clone()))
                }
                other => Ok(Transformed::no(other)),
            };
            expr.clone().unalias_nested().data.transform_up(column).data()
        };
        match node {
            LogicalPlan::Projection(projection) => {
                outputs = projection.expr.iter().map(inline).collect::<Result<_>>()?
            }
            LogicalPlan::Filter(filter) => {
                let mut conditions = split_conjunction_owned(inline(&filter.predicate)?);
                conditions.sort_by_cached_key(|condition| {
                    calls(condition).iter().map(|call| cost(call, base.schema())).max()
                });
                steps.extend(conditions.into_iter().map(Step::Filter));
            }
            LogicalPlan::Sort(sort) => {
                let keys = sort.expr.iter().map(|key| Ok(key.with_expr(inline(&key.expr)?)));
                steps.push(Step::Sort(keys.collect::<Result<_>>()?, sort.fetch));
            }
            LogicalPlan::Limit(limit) => steps.push(Step::Limit(limit.clone())),
            _ => {}
        }
    }
    Ok((steps, outputs))
}

/// A chain as it is laid down again.
struct Stages<'a> {
    placer: &'a mut Placer,
    plan: LogicalPlan,
    /// The column that holds each call.
    computed: HashMap<Expr, String>,
    layout: Layout,
    /// The keys of the last sort, and whether the rows are in that order now.
    order: Option<(Vec<SortExpr>, bool)>,
}

/// Where the rows are on a cluster.
#[derive(PartialEq)]
enum Layout {
    AsGiven,
    /// In as many tasks as they are worth.
    Shared,
    /// In one task, after a sort or a limit.
    Gathered,
    /// In one task for good. Ballista can lose the order that an OFFSET needs, if a shuffle follows.
    Paged,
}

impl Stages<'_> {
    fn lay_down(
        mut self,
        steps: &[Step],
        outputs: Vec<Expr>,
        schema: &DFSchema,
    ) -> Result<LogicalPlan> {
        for (i, step) in steps.iter().enumerate() {
            self.compute(&step.expressions(), &steps[i..], &outputs)?;
            match step {
                Step::Filter(predicate) => {
                    let predicate = replace(predicate.clone(), &self.computed)?;
                    self.plan =
                        LogicalPlan::Filter(Filter::try_new(predicate, Arc::new(self.plan))?);
                }
                Step::Sort(keys, fetch) => {
                    let keys = keys
                        .iter()
                        .map(|key| Ok(key.with_expr(replace(key.expr.clone(), &self.computed)?)));
                    self.order = Some((keys.collect::<Result<_>>()?, false));
                    let drops_rows = fetch.is_some() || is_limited(&steps[i + 1..]);
                    if self.placer.spread.is_none() || drops_rows {
                        self.sort(*fetch);
                    }
                }
                Step::Limit(limit) => {
                    let input = Arc::new(self.plan);
                    self.plan = LogicalPlan::Limit(Limit { input, ..limit.clone() });
                    let skips = !matches!(limit.get_skip_type()?, SkipType::Literal(0));
                    self.layout = if skips && self.order.is_some() {
                        Layout::Paged
                    } else {
                        Layout::Gathered
                    };
                }
            }
        }
        self.compute(&outputs.iter().collect::<Vec<_>>(), &[], &outputs)?;
        self.sort(None);
        let named = outputs.into_iter().zip(schema.columns());
        let named = named.map(|(expr, column)| {
            Ok(replace(expr, &self.computed)?.alias_qualified(column.relation, column.name))
        });
        project(self.plan, named.collect::<Result<_>>()?)
    }

    /// Puts the rows in the order of the last sort, if they are not.
    fn sort(&mut self, fetch: Option<usize>) {
        if let Some((keys, is_sorted @ false)) = &mut self.order {
            let input = Arc::new(self.plan.clone());
            self.plan = LogicalPlan::Sort(Sort { expr: keys.clone(), input, fetch });
            (*is_sorted, self.layout) = (true, Layout::Gathered);
        }
    }

    /// On a cluster, shares out the rows for these calls.
    fn share(&mut self, calls: &[Expr]) -> Result<()> {
        let Some(spread) = self.placer.spread else { return Ok(()) };
        let schema = DFSchema::clone(self.plan.schema());
        let keys = calls.iter().flat_map(Expr::column_refs).map(|key| schema.index_of_column(key));
        let keys: BTreeSet<usize> = keys.collect::<Result<_>>()?;
        if keys.is_empty() || matches!(self.layout, Layout::Shared | Layout::Paged) {
            return Ok(());
        } else if let Some(shares) = spread.shares(&self.plan) {
            let deal = Deal { keys: Vec::from_iter(keys), shares };
            self.plan = OperatorNode::plan(deal, self.plan.clone(), schema);
            self.order.iter_mut().for_each(|(_, is_sorted)| *is_sorted = false);
        } else if self.layout == Layout::Gathered {
            return Ok(());
        }
        self.layout = Layout::Shared;
        Ok(())
    }

    /// Adds a column for each call in `needed`. The steps `ahead` and the `outputs` come after.
    fn compute(&mut self, needed: &[&Expr], ahead: &[Step], outputs: &[Expr]) -> Result<()> {
        let later: Vec<&Expr> = ahead.iter().flat_map(Step::expressions).chain(outputs).collect();
        let (missing, is_limited) = (self.missing(needed), is_limited(ahead));
        // A shuffle would read all its input before the limit could stop it.
        if !is_limited {
            self.share(&missing)?;
        }
        // Inner calls come first, so each one finds the columns of its arguments.
        for call in missing {
            if self.computed.contains_key(&call) {
                continue;
            }
            let Some((curve, _)) = self.as_traces(&call)? else {
                let name = self.placer.fresh_name();
                self.plan = extended(
                    self.plan.clone(),
                    [replace(call.clone(), &self.computed)?.alias(&name)],
                )?;
                self.computed.insert(call, name);
                continue;
            };
            let mut pass = self.traces_of(curve, needed)?;
            // A later call joins if it needs no more primes, or if no row is dropped before it.
            let reach = pass.iter().filter_map(|(_, call)| call.reach()).max();
            let keeps_rows = ahead.iter().all(|step| matches!(step, Step::Sort(_, None)));
            for (expr, call) in self.traces_of(curve, &later)? {
                let is_free =
                    !call.factors() && call.reach() <= reach && call.width() <= MAX_EARLY_WIDTH;
                if (is_free || keeps_rows) && pass.iter().all(|(known, _)| *known != expr) {
                    pass.push((expr, call));
                }
            }
            self.add_pass(curve, pass, is_limited)?;
        }
        Ok(())
    }

    fn add_pass(&mut self, curve: &Expr, pass: Vec<(Expr, Call)>, is_limited: bool) -> Result<()> {
        let expected_rows = known_rows(&self.plan).filter(|_| !is_limited);
        let curve = match replace(curve.clone(), &self.computed)? {
            Expr::Column(column) => column,
            expr => {
                let name = self.placer.fresh_name();
                self.plan = extended(self.plan.clone(), [expr.alias(&name)])?;
                Column::from_name(name)
            }
        };
        let (mut fields, mut calls) = (Vec::new(), Vec::new());
        for (expr, call) in pass {
            let name = self.placer.fresh_name();
            fields.push(Field::new(&name, call.returns.clone(), true));
            calls.push((call, as_written(&expr)));
            self.computed.insert(expr, name);
        }
        let schema = self
            .plan
            .schema()
            .join(&DFSchema::from_unqualified_fields(fields.into(), HashMap::new())?)?;
        let curve = self.plan.schema().index_of_column(&curve)?;
        let is_spread =
            self.placer.spread.is_some() && matches!(self.layout, Layout::AsGiven | Layout::Shared);
        let operator = Traces {
            curve,
            calls,
            schema: Arc::clone(schema.inner()),
            is_limited,
            is_spread,
            expected_rows,
        };
        self.plan = OperatorNode::plan(operator, self.plan.clone(), schema);
        Ok(())
    }

    /// The calls in `expressions` that have no column yet, each once.
    fn missing(&self, expressions: &[&Expr]) -> Vec<Expr> {
        let mut missing = Vec::new();
        for call in expressions.iter().copied().flat_map(calls) {
            if !self.computed.contains_key(&call) && !missing.contains(&call) {
                missing.push(call);
            }
        }
        missing
    }

    /// Those of the missing calls that one pass on `curve` can give.
    fn traces_of(&self, curve: &Expr, expressions: &[&Expr]) -> Result<Vec<(Expr, Call)>> {
        let mut found = Vec::new();
        for expr in self.missing(expressions) {
            let call = self.as_traces(&expr)?.filter(|(of, _)| *of == curve).map(|(_, call)| call);
            found.extend(call.map(|call| (expr, call)));
        }
        Ok(found)
    }

    fn as_traces<'e>(&self, expr: &'e Expr) -> Result<Option<(&'e Expr, Call)>> {
        as_traces(expr, self.plan.schema())
    }
}

/// Whether a limit among the steps ahead may stop the reading early.
fn is_limited(ahead: &[Step]) -> bool {
    matches!(ahead.iter().find(|step| !matches!(step, Step::Filter(_))), Some(Step::Limit(_)))
}

/// The curve and the call, if this is a function of the pass whose other argument is constant.
fn as_traces<'a>(expr: &'a Expr, schema: &DFSchema) -> Result<Option<(&'a Expr, Call)>> {
    let Expr::ScalarFunction(call) = expr else { return Ok(None) };
    let Some(Body::Traces(kind)) = Function::of(&call.func).map(|function| function.body) else {
        return Ok(None);
    };
    let argument = match call.args.get(1) {
        Some(Expr::Literal(value, _)) => Some(value),
        Some(_) => return Ok(None),
        None => None,
    };
    Ok(Some((&call.args[0], Call::new(kind, argument, &expr.get_type(schema)?)?)))
}

/// A call without the types and tables that DataFusion would print.
fn as_written(expr: &Expr) -> String {
    match expr {
        Expr::ScalarFunction(call) => format!(
            "{}({})",
            call.name(),
            call.args.iter().map(as_written).collect::<Vec<_>>().join(", ")
        ),
        Expr::Column(column) => column.name.clone(),
        Expr::Literal(value, _) => value.to_string(),
        other => other.human_display().to_string(),
    }
}

/// Orders the conditions of a filter. A pass that factors comes last, after any test of its conductor.
fn cost(call: &Expr, schema: &DFSchema) -> u32 {
    match (as_traces(call, schema), call) {
        (Ok(Some((_, call))), _) => call.reach().filter(|_| !call.factors()).unwrap_or(u32::MAX),
        // It is there to guard the others.
        (_, Expr::ScalarFunction(call)) if call.name() == "try_curve" => 0,
        _ => REACH_OF_OTHER_CALLS,
    }
}

pub(super) fn is_costly(expr: &Expr) -> bool {
    let Expr::ScalarFunction(call) = expr else { return false };
    call.func.inner().is::<Prediction>()
        || Function::of(&call.func).is_some_and(|function| !matches!(function.body, Body::Pure(_)))
}

/// The costly calls that `expr` makes for every row, each after those in its arguments.
fn calls(expr: &Expr) -> Vec<Expr> {
    let mut found = Vec::new();
    match expr {
        Expr::Case(case) => {
            found.extend(calls(case.expr.as_ref().unwrap_or(&case.when_then_expr[0].0)))
        }
        Expr::AggregateFunction(aggregate) if aggregate.params.filter.is_some() => {
            found.extend(aggregate.params.filter.iter().flat_map(|filter| calls(filter)));
        }
        Expr::Lambda(_) => {}
        _ => {
            let visit = |child: &Expr| {
                found.extend(calls(child));
                Ok(TreeNodeRecursion::Continue)
            };
            expr.apply_children(visit).ok();
        }
    }
    found.extend(is_costly(expr).then(|| expr.clone()));
    found
}

/// `expr` with columns in place of the calls that they hold.
fn replace(expr: Expr, columns: &HashMap<Expr, String>) -> Result<Expr> {
    let column = |expr| match columns.get(&expr) {
        Some(name) => Ok(Transformed::yes(Expr::Column(Column::from_name(name)))),
        None => Ok(Transformed::no(expr)),
    };
    expr.transform_down(column).data()
}

fn with_input(input: LogicalPlan, node: LogicalPlan) -> Result<LogicalPlan> {
    node.map_children(|_| Ok(Transformed::yes(input.clone()))).data()
}

fn project(input: LogicalPlan, expressions: Vec<Expr>) -> Result<LogicalPlan> {
    Projection::try_new(expressions, Arc::new(input)).map(LogicalPlan::Projection)
}

fn extended(input: LogicalPlan, added: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    let expressions = input.schema().columns().into_iter().map(Expr::Column).chain(added).collect();
    project(input, expressions)
}

/// The rows of a whole stored table, for the progress bar.
fn known_rows(plan: &LogicalPlan) -> Option<usize> {
    match plan {
        LogicalPlan::Projection(projection) => known_rows(&projection.input),
        LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => {
            source_as_provider(&scan.source).ok()?.statistics()?.num_rows.get_value().copied()
        }
        _ => None,
    }
}
