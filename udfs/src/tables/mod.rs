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
mod needs_constant;
mod plot;
pub(crate) mod predict;
mod primes;
mod read_curves;
pub(crate) mod series;
mod sieve;
mod sql_rules;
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
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, TableScan};
use datafusion::sql::sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr, TableFactor};

use crate::{Dependency, Entry, suggestion};
use arguments::Arguments;
pub use needs_constant::NeedsConstant;
pub use sql_rules::SqlRules;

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
    /// What it reads beyond its arguments. A function that reads anything names its scan by `scan_name`.
    pub reads: &'static [Dependency],
    plan: fn(&mut Arguments) -> Result<LogicalPlan>,
}

impl TableFunction {
    /// Returns the name that its rows have in a plan.
    fn scan_name(&self) -> String {
        format!("{}()", self.entry.name())
    }

    /// Returns the function whose rows a scan reads, if it is one that declares what it reads.
    pub fn scanned_by(scan: &TableScan) -> Option<&'static Self> {
        ALL.iter().find(|function| function.scan_name() == scan.table_name.table())
    }
}

/// Each argument of a call, with its parameter.
type BoundArguments<'a> = Vec<(&'static str, &'a mut Expr)>;

/// Returns the manual's entry and the arguments, if a table is a call of one of our table functions.
pub fn bind_table_function(
    factor: &mut TableFactor,
) -> Result<Option<(Entry, BoundArguments<'_>)>> {
    Ok(bind(factor)?.map(|(function, arguments)| (function.entry, arguments)))
}

fn bind(factor: &mut TableFactor) -> Result<Option<(&'static TableFunction, BoundArguments<'_>)>> {
    let TableFactor::Table { name, args: Some(arguments), .. } = factor else { return Ok(None) };
    let Some(function) = ALL.iter().find(|f| name.to_string().eq_ignore_ascii_case(f.entry.name()))
    else {
        return Ok(None);
    };
    let (usage, parameters) =
        (function.entry.usage, [function.positional, function.options].concat());
    let mut bound: BoundArguments = Vec::new();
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

/// Returns the planner of the table functions.
pub fn table_function_planner(rules: &'static dyn SqlRules) -> Arc<dyn RelationPlanner> {
    Arc::new(Planner(rules))
}

#[derive(Debug)]
struct Planner(&'static dyn SqlRules);

impl RelationPlanner for Planner {
    fn plan_relation(
        &self,
        mut factor: TableFactor,
        planner: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let Some((function, bound)) = bind(&mut factor)? else {
            return series::plan(factor, planner, self.0);
        };
        let values =
            bound.into_iter().map(|(parameter, value)| (parameter, value.clone())).collect();
        let plan = (function.plan)(&mut Arguments {
            entry: function.entry,
            values,
            planner,
            rules: self.0,
        })?;
        let alias = if let TableFactor::Table { alias, .. } = factor { alias } else { None };
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, alias))))
    }
}
