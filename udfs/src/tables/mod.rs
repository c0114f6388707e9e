//! The table functions. Each is one [`TableFunction`], planned from its syntax.
//!
//! DataFusion's own table functions take neither named options nor a query, so a relation planner
//! takes ours first. Planning only builds a plan: the work happens when that runs.

mod arguments;
mod candidates;
mod confusion;
mod family;
mod features;
pub(crate) mod generated;
mod height_curves;
mod inspect;
mod plot;
pub(crate) mod predict;
mod primes;
mod read_curves;
pub(crate) mod series;
mod sieve;
mod train;
mod training_spec;
mod tune;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::sql::sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr, TableFactor};

use crate::{Entry, suggestion};
use arguments::Arguments;

pub(crate) const ALL: &[TableFunction] = &[
    primes::PRIMES,
    height_curves::HEIGHT_CURVES,
    read_curves::READ_CURVES,
    family::FAMILY,
    sieve::SIEVE,
    train::TRAIN,
    tune::TUNE,
    predict::PREDICT,
    confusion::CONFUSION_MATRIX,
    inspect::REGIONS,
    inspect::LEARNED_WEIGHTS,
    plot::PLOT,
];

pub(crate) struct TableFunction {
    pub entry: Entry,
    /// Those that may be given by position, in order. `input` is a table and `model` a stored model.
    positional: &'static [&'static str],
    /// Those that must be given by name.
    options: &'static [&'static str],
    plan: fn(&mut Arguments) -> Result<LogicalPlan>,
}

/// Each argument of a call, with its parameter.
type Bound<'a> = Vec<(&'static str, &'a mut Expr)>;

/// The function and its arguments, if this calls one of ours.
pub(crate) fn bind(
    factor: &mut TableFactor,
) -> Result<Option<(&'static TableFunction, Bound<'_>)>> {
    let TableFactor::Table { name, args: Some(arguments), .. } = factor else { return Ok(None) };
    let Some(function) = ALL.iter().find(|f| name.to_string().eq_ignore_ascii_case(f.entry.name()))
    else {
        return Ok(None);
    };
    let (usage, parameters) =
        (function.entry.usage, [function.positional, function.options].concat());
    let mut bound: Bound = Vec::new();
    for (i, argument) in arguments.args.iter_mut().enumerate() {
        let (parameter, value) = match argument {
            FunctionArg::Unnamed(value) => match function.positional.get(i) {
                Some(parameter) => (*parameter, value),
                None => return plan_err!("too many arguments without a name in {usage}"),
            },
            FunctionArg::Named { name, arg, .. }
            | FunctionArg::ExprNamed { name: Expr::Identifier(name), arg, .. } => {
                match parameters.iter().find(|parameter| name.value.eq_ignore_ascii_case(parameter))
                {
                    Some(parameter) => (*parameter, arg),
                    None => {
                        return plan_err!(
                            "{} has no option {name}; it takes {}{}",
                            function.entry.name(),
                            parameters.join(", "),
                            suggestion(&name.value, &parameters)
                        );
                    }
                }
            }
            FunctionArg::ExprNamed { name, .. } => {
                return plan_err!("{name} is not the name of an option");
            }
        };
        let FunctionArgExpr::Expr(value) = value else {
            return plan_err!("{parameter} in {usage} cannot be *");
        };
        if bound.iter().any(|(given, _)| *given == parameter) {
            return plan_err!("{parameter} is given twice in {}", function.entry.name());
        }
        bound.push((parameter, value));
    }
    Ok(Some((function, bound)))
}

fn scan(name: &str, table: impl TableProvider) -> Result<LogicalPlan> {
    LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?.build()
}

#[derive(Debug)]
pub(crate) struct Planner;

impl RelationPlanner for Planner {
    fn plan_relation(
        &self,
        mut factor: TableFactor,
        planner: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let Some((function, bound)) = bind(&mut factor)? else {
            return series::plan(factor, planner);
        };
        let values =
            bound.into_iter().map(|(parameter, value)| (parameter, value.clone())).collect();
        let plan = (function.plan)(&mut Arguments { entry: function.entry, values, planner })?;
        let alias = if let TableFactor::Table { alias, .. } = factor { alias } else { None };
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, alias))))
    }
}
