//! Runs the statement of a portal, and sends its rows, its warnings and its final message.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{self, plan_datafusion_err};
use futures::TryStreamExt;
use mordell_udfs::{Access, Context, Monitor};
use pgwire::error::ErrorInfo;
use pgwire::messages::PgWireBackendMessage as Response;
use pgwire::messages::data::DataRow;
use pgwire::messages::response::EmptyQueryResponse;

use super::client_socket::{Result, Socket};
use super::connection::Connection;
use super::portal::{Portal, Query};
use super::responses::{command_complete, command_tag, connection_tag};
use crate::engine::client_statement::ClientStatement;
use crate::engine::connection_statement::{ConnectionStatement, Discarded};
use crate::engine::error::printable;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::session::Session;
use crate::engine::statement::{ParsedStatement, Statement};
use crate::engine::threads;

impl<S: Socket> Connection<'_, S> {
    /// Runs a portal, which is suspended after `limit` rows.
    pub(super) async fn execute(
        &mut self,
        portal: &mut Portal,
        limit: usize,
        sends_description: bool,
    ) -> Result<()> {
        if let Some(insert) = portal.insert.take() {
            portal.is_done = true;
            return self.defer(insert).await;
        }
        let result = self.run_portal(portal, limit, sends_description).await;
        if !matches!(result, Ok(Response::PortalSuspended(_))) || portal.monitor.0.has_committed() {
            self.report(&portal.monitor.0).await?;
        }
        Ok(self.client.feed(result?).await?)
    }

    /// Notes whether a statement has written, and sends its warnings.
    pub(super) async fn report(&mut self, monitor: &Monitor) -> Result<()> {
        if monitor.has_committed() {
            self.transaction.note_write();
        }
        for warning in monitor.take_warnings() {
            let notice = ErrorInfo::new("NOTICE".into(), "01000".into(), printable(&warning));
            self.client.feed(Response::NoticeResponse(notice.into())).await?;
        }
        Ok(())
    }

    /// Starts a portal if necessary, sends its rows, and returns the message that must follow them.
    async fn run_portal(
        &mut self,
        portal: &mut Portal,
        limit: usize,
        sends_description: bool,
    ) -> Result<Response> {
        if std::mem::replace(&mut portal.is_done, true) {
            return Ok(command_complete("SELECT 0"));
        } else if portal.rows.is_none()
            && portal.fetch.is_none()
            && let Some(response) = self.start(portal).await?
        {
            return Ok(response);
        } else if let Some(fetch) = portal.fetch.take() {
            return self.fetch(portal, fetch, limit, sends_description).await;
        } else if let Some(rows) = portal.rows.as_ref().filter(|_| sends_description) {
            self.client.feed(rows.description()).await?;
        }
        let count = self.send_rows(portal, limit, |row| Some(Response::DataRow(row))).await?;
        if count == limit {
            return Ok(portal.suspend(None));
        }
        Ok(command_complete(format!("SELECT {count}")))
    }

    /// Takes up to `limit` rows from a portal, sends the message that `wrap` makes of each, and
    /// returns their number.
    pub(super) async fn send_rows(
        &mut self,
        portal: &mut Portal,
        limit: usize,
        mut wrap: impl FnMut(DataRow) -> Option<Response>,
    ) -> Result<usize> {
        let Some(rows) = &mut portal.rows else { return Ok(0) };
        let mut count = 0;
        while count < limit {
            if let Some(row) = rows.next_row()? {
                if let Some(message) = wrap(row) {
                    self.client.feed(message).await?;
                }
                count += 1;
                continue;
            }
            let Some(stream) = &mut rows.stream else { break };
            match self.client.wait(&portal.monitor.0, stream.try_next()).await? {
                Some(batch) => rows.load(batch)?,
                None => rows.stream = None,
            }
        }
        Ok(count)
    }

    /// Returns the parsed query of a portal. It reuses the result of an earlier parse.
    async fn parse_portal(&mut self, portal: &mut Portal) -> Result<Query> {
        if let Some(parsed) = portal.parsed.take() {
            return Ok(Query::Statement(Box::new(parsed)));
        }
        let cursors = self.portals.iter().filter(|(_, portal)| portal.cursor.is_some());
        self.catalog.cursors = cursors.map(|(name, _)| name.clone()).collect();
        let query = Query::parse(&portal.sql, &mut self.catalog, &self.session);
        self.client.wait(&portal.monitor.0, query).await
    }

    /// Starts a portal's statement if it gives rows, so that they can be described.
    pub(super) async fn start_if_query(&mut self, portal: &mut Portal) -> Result<()> {
        let rows = match self.parse_portal(portal).await? {
            Query::Empty => None,
            Query::Rows(rows) => Some(rows),
            Query::Statement(parsed) => {
                if let Statement::Client(ClientStatement::Fetch(fetch)) = parsed.statement {
                    portal.fetch = Some(fetch);
                    return Ok(());
                }
                portal.parsed = Some(ParsedStatement::clone(&parsed));
                let work = self.engine_work(&portal.monitor.0, async move |session, context| {
                    session.start_if_query(context, *parsed).await
                });
                self.client.wait(&portal.monitor.0, work).await?
            }
        };
        Ok(rows.map_or(Ok(()), |rows| portal.open(rows))?)
    }

    /// Starts the query that `user` needs, and returns its columns.
    pub(super) async fn start_query(
        &mut self,
        portal: &mut Portal,
        user: &str,
    ) -> Result<SchemaRef> {
        self.start_if_query(portal).await?;
        let schema = portal.rows.as_ref().map(|rows| Arc::clone(&rows.schema));
        Ok(schema.ok_or_else(|| plan_datafusion_err!("{user} needs a query that gives rows"))?)
    }

    /// Starts a portal's statement. If the statement has rows to send, this readies the portal and
    /// returns `None`. Otherwise it returns the statement's final message.
    async fn start(&mut self, portal: &mut Portal) -> Result<Option<Response>> {
        let parsed = match self.parse_portal(portal).await? {
            Query::Empty => {
                return Ok(Some(Response::EmptyQueryResponse(EmptyQueryResponse::new())));
            }
            Query::Rows(rows) => return Ok(portal.open(rows).map(|()| None)?),
            Query::Statement(parsed) => *parsed,
        };
        let response = match parsed.statement {
            Statement::Connection(statement) => self.change_state(&statement, &portal.monitor.0)?,
            Statement::Client(ClientStatement::CopyIn(copy)) => self.copy_in(portal, copy).await?,
            Statement::Client(ClientStatement::CopyOut { query, layout }) => {
                self.copy_out(portal, query, &layout).await?
            }
            Statement::Client(ClientStatement::Declare(cursor)) => self.declare(cursor).await?,
            Statement::Client(ClientStatement::Close(cursor)) => self.close(cursor)?,
            Statement::Client(ClientStatement::Fetch(fetch)) => {
                portal.fetch = Some(fetch);
                return Ok(None);
            }
            // A driver may use SQL to deallocate a statement that it prepared through the protocol.
            Statement::Deallocate(Some(name)) if self.statements.contains_key(&name) => {
                self.statements.remove(&name);
                command_complete(command_tag(Command::Deallocate))
            }
            _ => match self.run_statement(&portal.monitor.0, parsed).await? {
                Outcome::Rows(rows) => return Ok(portal.open(rows).map(|()| None)?),
                Outcome::Done { command, .. } => command_complete(command_tag(command)),
            },
        };
        Ok(Some(response))
    }

    /// Runs a statement that concerns only the connection.
    fn change_state(
        &mut self,
        statement: &ConnectionStatement,
        monitor: &Monitor,
    ) -> common::Result<Response> {
        use ConnectionStatement::*;
        match statement {
            Commit { .. } | Rollback { .. } => {
                self.portals.retain(|_, portal| portal.cursor.is_none_or(|it| it.is_held))
            }
            Discard(Discarded::All) => {
                self.session.discard_all()?;
                self.statements.clear();
                self.portals.clear();
            }
            Discard(Discarded::TemporaryTables) => self.session.temporary.discard(),
            _ => {}
        }
        self.transaction.apply(statement, monitor)?;
        Ok(command_complete(connection_tag(statement)))
    }

    /// Runs a statement in the engine. A query is only started.
    pub(super) async fn run_statement(
        &mut self,
        monitor: &Arc<Monitor>,
        parsed: ParsedStatement,
    ) -> Result<Outcome> {
        let work = self.engine_work(monitor, async move |session, context| {
            session.start(context, parsed).await
        });
        self.client.wait(monitor, work).await
    }

    /// Returns a future that runs `work` on its own thread, until it ends or is cancelled. The work
    /// is read-only if the transaction is.
    pub(super) fn engine_work<T, W>(
        &self,
        monitor: &Arc<Monitor>,
        work: W,
    ) -> futures::future::BoxFuture<'static, common::Result<T>>
    where
        T: Send + 'static,
        W: AsyncFnOnce(Arc<Session>, Context) -> common::Result<T> + Send + 'static,
    {
        let session = Arc::clone(&self.session);
        let is_read_only = self.transaction.is_read_only();
        let monitor = Arc::clone(monitor);
        Box::pin(async move {
            let mut context = session.context(Arc::clone(&monitor)).await?;
            if is_read_only {
                context.access =
                    Arc::new(Access { is_read_only, ..Access::clone(&context.access) });
            }
            threads::run_detached(&monitor, async move || work(session, context).await).await?
        })
    }
}
