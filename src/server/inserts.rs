//! Joins the `INSERT` statements that a client sends without waiting for an answer.
//!
//! Drivers run `executemany` and `pandas.to_sql` as one `INSERT` for each row, and each would make a
//! file and a commit. The server therefore holds back its answers, and inserts the rows together
//! before it does anything else. If that fails, it runs the statements one at a time, so the client
//! sees what it would have seen without the joining.

use std::ops::ControlFlow;

use datafusion::sql::parser;
use datafusion::sql::sqlparser::ast::{self, Expr, SetExpr, visit_expressions};
use mordell_arith::Progress;
use pgwire::messages::PgWireFrontendMessage as Request;
use pgwire::messages::extendedquery::TARGET_TYPE_BYTE_PORTAL as PORTAL;

use super::client_socket::{RequestError, Result, Socket};
use super::connection::Connection;
use super::portal::CancelOnDrop;
use super::responses::{command_complete, command_tag};
use crate::engine::error::{ErrorKind, kind_of};
use crate::engine::outcome::Command;
use crate::engine::statement::{ParsedStatement, Statement};

/// The most values in a joined statement. Planning takes memory for each.
const MAX_VALUES: usize = 50_000;

/// The most messages that are held back.
const MAX_HELD: usize = 50_000;

/// An `INSERT … VALUES` of constants, whose effect depends on nothing that earlier ones change.
#[derive(Clone)]
pub(super) struct ConstantInsert {
    text: String,
    /// The statement without its rows.
    head: ast::Insert,
    rows: ast::Values,
}

/// The statements that have yet to be run, each with the number of answers that precede its own.
#[derive(Default)]
pub(super) struct PendingInserts {
    inserts: Vec<(ConstantInsert, usize)>,
    values: usize,
}

impl ConstantInsert {
    pub fn parse(sql: &str) -> Option<Self> {
        sql.trim_start().get(..6).filter(|word| word.eq_ignore_ascii_case("insert"))?;
        let ParsedStatement { text, statement } = ParsedStatement::new(sql).ok()?;
        let Statement::Standard(parser::Statement::Statement(statement)) = statement else {
            return None;
        };
        let ast::Statement::Insert(mut head) = *statement else { return None };
        let source = head.source.as_mut()?;
        let has_clauses =
            source.with.is_some() || source.limit_clause.is_some() || source.fetch.is_some();
        let SetExpr::Values(values) = &mut *source.body else { return None };
        let rows = ast::Values { rows: std::mem::take(&mut values.rows), ..values.clone() };
        let is_constant = visit_expressions(&rows, |expr| match expr {
            Expr::Value(_) | Expr::Cast { .. } | Expr::Nested(_) => ControlFlow::Continue(()),
            Expr::UnaryOp { .. } | Expr::Array(_) => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        });
        (is_constant.is_continue() && !has_clauses).then_some(Self { text, head, rows })
    }

    fn into_statement(mut self) -> ParsedStatement {
        if let Some(source) = &mut self.head.source {
            *source.body = SetExpr::Values(self.rows);
        }
        let statement = parser::Statement::Statement(Box::new(ast::Statement::Insert(self.head)));
        ParsedStatement { text: self.text, statement: Statement::Standard(statement) }
    }
}

impl<S: Socket> Connection<'_, S> {
    /// Returns whether a request can be handled while earlier inserts have yet to be run.
    pub(super) fn can_precede_inserts(&self, request: &Request) -> bool {
        let is_insert = |name: &Option<String>| {
            self.portals.get(name.as_deref().unwrap_or("")).is_some_and(|it| it.insert.is_some())
        };
        self.client.held.as_ref().is_none_or(|held| held.len() < MAX_HELD)
            && match request {
                Request::Parse(_) | Request::Bind(_) => true,
                Request::Describe(it) => it.target_type == PORTAL && is_insert(&it.name),
                Request::Execute(it) => is_insert(&it.name),
                _ => false,
            }
    }

    /// Puts off an insert, and holds back its answer and all later ones.
    pub(super) async fn defer(&mut self, insert: ConstantInsert) -> Result<()> {
        let first = self.pending.inserts.first();
        if first.is_some_and(|(it, _)| it.head != insert.head) || self.pending.values >= MAX_VALUES
        {
            self.run_pending_inserts().await?;
        }
        let rows = &insert.rows.rows;
        let held = self.client.held.get_or_insert_default();
        held.push(command_complete(command_tag(Command::Insert { rows: rows.len() as u64 })));
        self.pending.values += rows.iter().map(|row| row.len()).sum::<usize>();
        self.pending.inserts.push((insert, held.len() - 1));
        Ok(())
    }

    /// Runs the inserts that were put off, and sends the answers up to the first that fails.
    pub(super) async fn run_pending_inserts(&mut self) -> Result<()> {
        let Some(mut answers) = self.client.held.take() else { return Ok(()) };
        let inserts = std::mem::take(&mut self.pending).inserts;
        let monitor = CancelOnDrop::default();
        let joined = inserts.iter().map(|(insert, _)| insert.clone()).reduce(|mut all, next| {
            all.rows.rows.extend(next.rows.rows);
            all
        });
        let Some(joined) = joined else { return Ok(()) };
        let result = self.run_statement(&monitor.0, joined.into_statement()).await;
        let mut failure = result.err().map(|error| (error, inserts[0].1));
        let is_worth_repeating =
            matches!(&failure, Some((RequestError::Statement(it), _)) if is_in_rows(it));
        if is_worth_repeating && inserts.len() > 1 && !monitor.0.cancelled() {
            failure = None;
            for (insert, place) in inserts {
                if let Err(error) = self.run_statement(&monitor.0, insert.into_statement()).await {
                    failure = Some((error, place));
                    break;
                }
            }
        }
        self.report(&monitor.0).await?;
        answers.truncate(failure.as_ref().map_or(usize::MAX, |&(_, place)| place));
        for answer in answers {
            self.client.feed(answer).await?;
        }
        failure.map_or(Ok(()), |(error, _)| Err(error))
    }
}

/// Returns whether an error could be the fault of a row. After a failure of the storage, the rows
/// may have been committed, so they must not be inserted again.
fn is_in_rows(error: &datafusion::common::DataFusionError) -> bool {
    !matches!(kind_of(error), ErrorKind::Storage | ErrorKind::Cluster | ErrorKind::Internal)
}
