//! Rebuilds the steps of a chain, with each costly call just before the first step that needs it.
//!
//! For a cluster, the rows are repartitioned before their costly calls, unless their partitions are
//! already even. A sort would gather them in one task, so it is put off until the end, or is
//! repeated there.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::{Column, DFSchema, Result};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, Filter, Limit, LogicalPlan, SkipType, Sort, SortExpr};

use super::calls::{as_traces, calls, replace, with_constants};
use super::{Placer, Step, append_columns, project};
use crate::plan::OperatorNode;
use crate::plan::cluster_size::PendingRepartition;
use crate::plan::traces::{PlannedCall, Traces};
use crate::scalar::pass::Call;

/// A call that returns more numbers for each curve than this is not computed early, for rows that
/// may then be dropped.
const MAX_EARLY_WIDTH: usize = 32;

/// A chain that is being rebuilt.
pub(super) struct Stages<'a> {
    placer: &'a mut Placer,
    plan: LogicalPlan,
    /// The column that holds each call.
    computed: HashMap<Expr, String>,
    layout: Layout,
    /// The keys of the last sort, and whether the rows are in that order now.
    order: Option<(Vec<SortExpr>, bool)>,
}

/// The distribution of the rows among the tasks of a cluster.
#[derive(PartialEq)]
enum Layout {
    /// The rows are partitioned as the chain's input gave them.
    AsGiven,
    /// The rows are divided among as many tasks as their number justifies.
    Distributed,
    /// The rows are in one task, after a sort or a limit.
    Gathered,
    /// The rows are in one task and must stay there. Ballista can lose the order that an OFFSET
    /// needs, if a shuffle follows.
    Paged,
}

impl<'a> Stages<'a> {
    pub fn new(placer: &'a mut Placer, base: LogicalPlan) -> Self {
        Self { placer, plan: base, computed: HashMap::new(), layout: Layout::AsGiven, order: None }
    }

    /// Adds the steps to the plan, and then projects `outputs` under the names in `schema`.
    pub fn rebuild(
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

    /// Puts the rows in the order of the last sort, unless they are in that order already.
    fn sort(&mut self, fetch: Option<usize>) {
        if let Some((keys, is_sorted @ false)) = &mut self.order {
            let input = Arc::new(self.plan.clone());
            self.plan = LogicalPlan::Sort(Sort { expr: keys.clone(), input, fetch });
            *is_sorted = true;
            self.layout = Layout::Gathered;
        }
    }

    /// On a cluster, repartitions the rows by the columns that these calls read, if that is needed.
    fn distribute(&mut self, calls: &[Expr]) -> Result<()> {
        let Some(cluster_size) = self.placer.cluster_size else { return Ok(()) };
        let schema = DFSchema::clone(self.plan.schema());
        let keys = calls.iter().flat_map(Expr::column_refs).map(|key| schema.index_of_column(key));
        let keys: BTreeSet<usize> = keys.collect::<Result<_>>()?;
        if keys.is_empty() || matches!(self.layout, Layout::Distributed | Layout::Paged) {
            return Ok(());
        } else if let Some(partitions) = cluster_size.partitions(&self.plan) {
            let repartition = PendingRepartition { keys: Vec::from_iter(keys), partitions };
            self.plan = OperatorNode::plan(repartition, self.plan.clone(), schema);
            self.order.iter_mut().for_each(|(_, is_sorted)| *is_sorted = false);
        } else if self.layout == Layout::Gathered {
            return Ok(());
        }
        self.layout = Layout::Distributed;
        Ok(())
    }

    /// Adds a column for each costly call in `needed`. Calls in the steps `ahead` and in the
    /// `outputs`, which come later, may join the same pass.
    fn compute(&mut self, needed: &[&Expr], ahead: &[Step], outputs: &[Expr]) -> Result<()> {
        let later: Vec<&Expr> = ahead.iter().flat_map(Step::expressions).chain(outputs).collect();
        let missing = self.missing(needed);
        let is_limited = is_limited(ahead);
        // A shuffle would read all its input before the limit could stop it.
        if !is_limited {
            self.distribute(&missing)?;
        }
        // Inner calls come first, so each one finds the columns of its arguments.
        for call in missing {
            if self.computed.contains_key(&call) {
                continue;
            }
            let Some((curve, _)) = self.as_traces(&call)? else {
                let name = self.placer.fresh_name();
                self.plan = append_columns(
                    self.plan.clone(),
                    [replace(call.clone(), &self.computed)?.alias(&name)],
                )?;
                self.computed.insert(call, name);
                continue;
            };
            let mut pass = self.traces_of(curve, needed)?;
            // A later call joins the pass if it needs no more primes, or if no row is dropped
            // before it.
            let reach = pass.iter().filter_map(|(_, call)| call.reach()).max();
            let keeps_rows = ahead.iter().all(|step| matches!(step, Step::Sort(_, None)));
            for (expr, call) in self.traces_of(curve, &later)? {
                let is_free = !call.needs_factoring()
                    && call.reach() <= reach
                    && call.width() <= MAX_EARLY_WIDTH;
                if (is_free || keeps_rows) && pass.iter().all(|(known, _)| *known != expr) {
                    pass.push((expr, call));
                }
            }
            self.add_pass(curve, pass, is_limited)?;
        }
        Ok(())
    }

    /// Adds a [`Traces`] operator that computes these calls on `curve` in one pass.
    fn add_pass(&mut self, curve: &Expr, pass: Vec<(Expr, Call)>, is_limited: bool) -> Result<()> {
        let expected_rows = known_rows(&self.plan).filter(|_| !is_limited);
        let curve = match replace(curve.clone(), &self.computed)? {
            Expr::Column(column) => column,
            expr => {
                let name = self.placer.fresh_name();
                self.plan = append_columns(self.plan.clone(), [expr.alias(&name)])?;
                Column::from_name(name)
            }
        };
        let mut fields = Vec::new();
        let mut calls = Vec::new();
        for (expr, call) in pass {
            let name = self.placer.fresh_name();
            fields.push(Field::new(&name, call.returns.clone(), true));
            calls.extend(with_constants(&expr).map(|(function, _, arguments)| PlannedCall {
                function,
                arguments,
                text: as_written(&expr),
            }));
            self.computed.insert(expr, name);
        }
        let schema = self
            .plan
            .schema()
            .join(&DFSchema::from_unqualified_fields(fields.into(), HashMap::new())?)?;
        let curve = self.plan.schema().index_of_column(&curve)?;
        let is_distributed = self.placer.cluster_size.is_some()
            && matches!(self.layout, Layout::AsGiven | Layout::Distributed);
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

    /// Returns the costly calls in `expressions` that have no column yet, without duplicates.
    fn missing(&self, expressions: &[&Expr]) -> Vec<Expr> {
        let mut missing = Vec::new();
        for call in expressions.iter().copied().flat_map(calls) {
            if !self.computed.contains_key(&call) && !missing.contains(&call) {
                missing.push(call);
            }
        }
        missing
    }

    /// Returns the calls in `expressions` that have no column yet and that one pass on `curve` can
    /// compute.
    fn traces_of(&self, curve: &Expr, expressions: &[&Expr]) -> Result<Vec<(Expr, Call)>> {
        let mut found = Vec::new();
        for expr in self.missing(expressions) {
            let call = self.as_traces(&expr)?.filter(|(of, _)| *of == curve).map(|(_, call)| call);
            found.extend(call.map(|call| (expr, call)));
        }
        Ok(found)
    }

    fn as_traces<'e>(&self, expr: &'e Expr) -> Result<Option<(&'e Expr, Call)>> {
        as_traces(expr, self.plan.schema(), self.placer.context.as_ref())
    }
}

/// Returns whether a limit among the steps ahead may stop the reading early.
fn is_limited(ahead: &[Step]) -> bool {
    matches!(ahead.iter().find(|step| !matches!(step, Step::Filter(_))), Some(Step::Limit(_)))
}

/// Formats a call for EXPLAIN, without the types and table names that DataFusion would print.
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

/// Returns the number of rows, for the progress bar, if the plan reads a whole stored table.
fn known_rows(plan: &LogicalPlan) -> Option<usize> {
    match plan {
        LogicalPlan::Projection(projection) => known_rows(&projection.input),
        LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => {
            source_as_provider(&scan.source).ok()?.statistics()?.num_rows.get_value().copied()
        }
        _ => None,
    }
}
