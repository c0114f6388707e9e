//! Parses the statements that change an existing table, other than `INSERT`.

use datafusion::common::{Result, TableReference, not_impl_err, plan_err};
use datafusion::sql::sqlparser::ast::{
    self, AlterTableOperation, Assignment, AssignmentTarget, Expr, FromTable, ObjectName, SetExpr,
    TableFactor, TableWithJoins, UpdateTableFromKind,
};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;

use crate::engine::rewrite::Moment;
use crate::engine::syntax::{normalized, reference};
use crate::engine::words::{take, take_any};

/// A statement that changes one table.
#[derive(Clone)]
pub(crate) struct TableChange {
    pub table: TableReference,
    pub action: Action,
}

#[derive(Clone)]
pub(crate) enum Action {
    /// `UPDATE`, with the name and the new value of each column that it sets.
    Update(Box<RowChoice>, Vec<(String, Expr)>),
    Delete(Box<RowChoice>),
    Truncate,
    Alter {
        operations: Vec<AlterTableOperation>,
        if_exists: bool,
    },
    Restore(Box<Moment>),
    Optimize,
}

/// The clauses by which `UPDATE` or `DELETE` chooses its rows.
#[derive(Clone)]
pub(crate) struct RowChoice {
    pub with: Option<ast::With>,
    /// The table to change, followed by those in `FROM` or `USING`.
    pub tables: Vec<TableWithJoins>,
    pub condition: Option<Expr>,
}

/// Parses `TRUNCATE`, `RESTORE` or `OPTIMIZE`. If another kind of statement comes next, it returns
/// `None` and consumes nothing.
pub(super) fn read(parser: &mut Parser) -> Result<Option<TableChange>> {
    let Some(command) = ["truncate", "restore", "optimize"].into_iter().find(|it| take(parser, it))
    else {
        return Ok(None);
    };
    take(parser, "table");
    let table = reference(&parser.parse_object_name(false)?)?;
    let action = match command {
        "truncate" => Action::Truncate,
        "optimize" => Action::Optimize,
        _ => {
            parser.expect_keyword(Keyword::TO)?;
            Action::Restore(Box::new(if take_any(parser, &["version as of", "version"]) {
                Moment::Version(parser.parse_expr()?)
            } else if take_any(parser, &["timestamp as of", "timestamp"]) {
                Moment::Timestamp(parser.parse_expr()?)
            } else {
                parser.expected("VERSION or TIMESTAMP", parser.peek_token())?
            }))
        }
    };
    Ok(Some(TableChange { table, action }))
}

/// Returns the change that a syntax tree describes, if it is `UPDATE`, `DELETE` or `ALTER TABLE`.
pub(super) fn from_syntax(statement: &ast::Statement) -> Result<Option<TableChange>> {
    match statement {
        ast::Statement::Query(query) => match &*query.body {
            SetExpr::Update(inner) | SetExpr::Delete(inner) => {
                row_change(inner, query.with.clone())
            }
            _ => Ok(None),
        },
        ast::Statement::AlterTable(it) if it.location.is_some() || it.on_cluster.is_some() => {
            not_impl_err!("LOCATION and ON CLUSTER")
        }
        ast::Statement::AlterTable(it) => {
            let action =
                Action::Alter { operations: it.operations.clone(), if_exists: it.if_exists };
            Ok(Some(TableChange { table: reference(&it.name)?, action }))
        }
        other => row_change(other, None),
    }
}

fn row_change(statement: &ast::Statement, with: Option<ast::With>) -> Result<Option<TableChange>> {
    let (targets, others, condition, assignments) = match statement {
        ast::Statement::Update(it) => {
            refuse_clauses(
                it.returning.is_some() || it.output.is_some(),
                it.limit.is_some() || !it.order_by.is_empty() || it.or.is_some(),
            )?;
            let others = it.from.as_ref().map(|from| match from {
                UpdateTableFromKind::BeforeSet(tables) | UpdateTableFromKind::AfterSet(tables) => {
                    tables
                }
            });
            (std::slice::from_ref(&it.table), others, &it.selection, Some(&it.assignments))
        }
        ast::Statement::Delete(it) => {
            refuse_clauses(
                it.returning.is_some() || it.output.is_some(),
                it.limit.is_some() || !it.order_by.is_empty() || !it.tables.is_empty(),
            )?;
            let FromTable::WithFromKeyword(targets) = &it.from else {
                return plan_err!("DELETE needs FROM before the name of the table");
            };
            (&targets[..], it.using.as_ref(), &it.selection, None)
        }
        _ => return Ok(None),
    };
    let name = match targets {
        [
            TableWithJoins {
                relation: TableFactor::Table { name, args: None, version: None, sample: None, .. },
                joins,
            },
        ] if joins.is_empty() => name,
        _ => {
            return plan_err!(
                "UPDATE and DELETE change one table, which must be given by its name; to join it \
                 with others, write UPDATE … FROM or DELETE … USING"
            );
        }
    };
    let tables = targets.iter().chain(others.into_iter().flatten()).cloned().collect();
    let choice = Box::new(RowChoice { with, tables, condition: condition.clone() });
    let action = match assignments {
        Some(assignments) => Action::Update(choice, new_values(assignments)?),
        None => Action::Delete(choice),
    };
    Ok(Some(TableChange { table: reference(name)?, action }))
}

fn refuse_clauses(returns_rows: bool, has_other_clause: bool) -> Result<()> {
    if returns_rows {
        not_impl_err!("RETURNING")
    } else if has_other_clause {
        not_impl_err!("this form of UPDATE or DELETE; choose the rows with WHERE alone")
    } else {
        Ok(())
    }
}

/// Returns the name and the new value of each column in a SET clause.
fn new_values(assignments: &[Assignment]) -> Result<Vec<(String, Expr)>> {
    let mut values: Vec<(String, Expr)> = Vec::new();
    for assignment in assignments {
        let pairs: Vec<(&ObjectName, &Expr)> = match (&assignment.target, &assignment.value) {
            (AssignmentTarget::ColumnName(column), value) => vec![(column, value)],
            (AssignmentTarget::Tuple(columns), Expr::Tuple(row)) if columns.len() == row.len() => {
                columns.iter().zip(row).collect()
            }
            _ => return plan_err!("SET needs a value for each column, in {assignment}"),
        };
        for (column, value) in pairs {
            let name = match column.0[..].first().and_then(|part| part.as_ident()) {
                Some(name) if column.0.len() == 1 => normalized(name),
                _ => return plan_err!("SET takes the bare name of a column, found {column}"),
            };
            if matches!(value, Expr::Identifier(it) if it.to_string().eq_ignore_ascii_case("default"))
            {
                return not_impl_err!("DEFAULT, since columns have no defaults; write NULL");
            } else if values.iter().any(|(other, _)| *other == name) {
                return plan_err!("the column {name} is set twice");
            }
            values.push((name, value.clone()));
        }
    }
    Ok(values)
}
