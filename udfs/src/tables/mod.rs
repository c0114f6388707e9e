//! The table functions, each of which is a [`TableFunction`] that is planned from its syntax tree.
//!
//! DataFusion's own table functions can take neither named options nor a query as an argument, so a
//! relation planner intercepts calls of these. Planning only builds a plan, and the work happens
//! when that plan runs.

mod arguments;
mod averages;
mod candidates;
mod family;
pub(crate) mod generated;
mod height_curves;
pub(crate) mod models;
mod needs_constant;
mod plot;
mod primes;
mod read_files;
pub(crate) mod series;
mod sieve;
mod sql_rules;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, TableScan};
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, FunctionArg, FunctionArgExpr, TableFactor,
};

use crate::{Dependency, Entry, suggestion};
use arguments::Arguments;
pub use needs_constant::NeedsConstant;
pub use sql_rules::{SqlRules, TableOrigin};

/// All the table functions, in the order in which the manual lists them.
pub(crate) const ALL: &[TableFunction] = &[
    primes::PRIMES,
    height_curves::HEIGHT_CURVES,
    read_files::READ_CURVES,
    read_files::READ_CSV,
    read_files::READ_JSON,
    read_files::READ_PARQUET,
    averages::MEAN_TRACES,
    averages::MURMURATION,
    family::FAMILY,
    sieve::SIEVE,
    models::train::TRAIN,
    models::tune::TUNE,
    models::predict::PREDICT,
    models::evaluate::EVALUATE,
    models::confusion::CONFUSION_MATRIX,
    models::compare::COMPARE,
    models::importance::IMPORTANCE,
    models::inspect::REGIONS,
    models::inspect::LEARNED_WEIGHTS,
    models::export::EXPORT_MODEL,
    models::import::IMPORT_MODEL,
    plot::PLOT,
];

/// The definition of a table function.
pub(crate) struct TableFunction {
    /// The function's entry in the manual.
    pub entry: Entry,
    /// The parameters that may be given by position, in order. A parameter named `input` takes a
    /// table, and one named `model` takes the name of a stored model.
    positional: &'static [&'static str],
    /// The parameters that must be given by name, each with its default as the manual shows it.
    pub options: &'static [(&'static str, &'static str)],
    /// The data that the function reads besides its arguments. If this is not empty, the function
    /// must name its scan with `scan_name`, so that `scanned_by` can find it in a plan.
    pub reads: &'static [Dependency],
    /// Builds the logical plan of a call.
    plan: fn(&mut Arguments) -> Result<LogicalPlan>,
}

impl TableFunction {
    /// Returns the table name of the function's scan in a plan.
    fn scan_name(&self) -> String {
        format!("{}()", self.entry.name())
    }

    /// Returns the table function behind a scan, if the scan was named with `scan_name`.
    pub fn scanned_by(scan: &TableScan) -> Option<&'static Self> {
        ALL.iter().find(|function| function.scan_name() == scan.table_name.table())
    }
}

/// The arguments of a call, each paired with the name of its parameter.
type BoundArguments<'a> = Vec<(&'static str, &'a mut Expr)>;

/// Returns the manual entry and the arguments of a call of one of mordell's table functions, or
/// `None` if `factor` is any other table.
pub fn bind_table_function(
    factor: &mut TableFactor,
) -> Result<Option<(Entry, BoundArguments<'_>)>> {
    Ok(bind(factor)?.map(|(function, arguments)| (function.entry, arguments)))
}

/// Finds the function that `factor` calls, and matches each argument to a parameter.
fn bind(factor: &mut TableFactor) -> Result<Option<(&'static TableFunction, BoundArguments<'_>)>> {
    let TableFactor::Table { name, args: Some(arguments), .. } = factor else { return Ok(None) };
    let Some(function) = ALL.iter().find(|f| name.to_string().eq_ignore_ascii_case(f.entry.name()))
    else {
        return Ok(None);
    };
    let usage = function.entry.usage;
    let parameters = Vec::from_iter(
        function.positional.iter().copied().chain(function.options.iter().map(|&(name, _)| name)),
    );
    let mut bound: BoundArguments = Vec::new();
    for (i, argument) in arguments.args.iter_mut().enumerate() {
        let (parameter, value) = match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::BinaryOp {
                left,
                op: BinaryOperator::Eq,
                ..
            })) if matches!(**left, Expr::Identifier(_)) => {
                return plan_err!(
                    "an option is written with =>, as in {left} => …, and not with ="
                );
            }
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

/// Returns a plan that scans `table` under this name.
fn scan(name: &str, table: impl TableProvider) -> Result<LogicalPlan> {
    LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?.build()
}

/// Returns the relation planner that plans calls of the table functions.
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
