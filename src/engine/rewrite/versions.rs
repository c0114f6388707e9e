//! Finds the tables that a statement reads at an earlier version, as in `t AT (VERSION => 12)`.

use std::fmt;

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, TableFactor, TableVersion,
};

use crate::engine::namespace::stored_name;
use crate::engine::syntax::{move_to_schema, normalized, reference};

/// A point in the history of the warehouse.
#[derive(Clone)]
pub(crate) enum Moment {
    Version(Expr),
    Timestamp(Expr),
}

/// A table at an earlier version. The statement now names it in the schema whose name is the text
/// of the moment.
pub(crate) struct EarlierTable {
    pub name: String,
    pub moment: Moment,
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Version(number) => write!(f, "VERSION => {number}"),
            Self::Timestamp(time) => write!(f, "TIMESTAMP => {time}"),
        }
    }
}

/// Removes the version from a table in a FROM clause, and points the table to a schema of its own.
pub(super) fn take_version(factor: &mut TableFactor) -> Result<Option<EarlierTable>> {
    let TableFactor::Table { name, alias, args: None, version, .. } = factor else {
        return Ok(None);
    };
    let Some(version) = version.take() else { return Ok(None) };
    let Some(moment) = moment(version) else {
        return plan_err!(
            "write an earlier version of {name} as {name} AT (VERSION => 12), or as \
             {name} AT (TIMESTAMP => '2026-12-01 09:00:00')"
        );
    };
    let Some(stored) = stored_name(&reference(name)?).map(String::from) else {
        return plan_err!("{name} has no earlier versions");
    };
    move_to_schema(name, alias, &moment.to_string())?;
    Ok(Some(EarlierTable { name: stored, moment }))
}

fn moment(version: TableVersion) -> Option<Moment> {
    let arguments = match version {
        TableVersion::VersionAsOf(number) => return Some(Moment::Version(number)),
        TableVersion::TimestampAsOf(time) | TableVersion::ForSystemTimeAsOf(time) => {
            return Some(Moment::Timestamp(time));
        }
        TableVersion::Function(Expr::Function(call)) => call.args,
        _ => return None,
    };
    let FunctionArguments::List(list) = arguments else { return None };
    let [FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }] = &list.args[..]
    else {
        return None;
    };
    match normalized(name).as_str() {
        _ if !list.clauses.is_empty() => None,
        "version" => Some(Moment::Version(value.clone())),
        "timestamp" => Some(Moment::Timestamp(value.clone())),
        _ => None,
    }
}
