//! Laying a chain's steps down again, with each costly call just before the first that needs it.
//!
//! For a cluster, rows are dealt out before their costly calls unless they come in even shares. A sort
//! would gather them in one task, so it waits until the end, or is done again there.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::{Column, DFSchema, Result};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, Filter, Limit, LogicalPlan, SkipType, Sort, SortExpr};

use super::calls::{as_traces, calls, replace};
use super::{Placer, Step, extended, project};
use crate::plan::OperatorNode;
use crate::plan::cluster_size::PendingRepartition;
use crate::plan::traces::Traces;
use crate::scalar::pass::Call;

/// A call with more numbers than this is not computed early, for rows that may then be dropped.
const MAX_EARLY_WIDTH: usize = 32;

/// A chain as it is laid down again.
pub(super) struct Stages<'a> {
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

impl<'a> Stages<'a> {
    pub fn new(placer: &'a mut Placer, base: LogicalPlan) -> Self {
        Self { placer, plan: base, computed: HashMap::new(), layout: Layout::AsGiven, order: None }
    }

    pub fn lay_down(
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
                    if self.placer.cluster_size.is_none() || drops_rows {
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
        let Some(cluster_size) = self.placer.cluster_size else { return Ok(()) };
        let schema = DFSchema::clone(self.plan.schema());
        let keys = calls.iter().flat_map(Expr::column_refs).map(|key| schema.index_of_column(key));
        let keys: BTreeSet<usize> = keys.collect::<Result<_>>()?;
        if keys.is_empty() || matches!(self.layout, Layout::Shared | Layout::Paged) {
            return Ok(());
        } else if let Some(shares) = cluster_size.shares(&self.plan) {
            let deal = PendingRepartition { keys: Vec::from_iter(keys), shares };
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
        let is_distributed = self.placer.cluster_size.is_some()
            && matches!(self.layout, Layout::AsGiven | Layout::Shared);
        let operator = Traces {
            curve,
            calls,
            schema: Arc::clone(schema.inner()),
            is_limited,
            is_distributed,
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
