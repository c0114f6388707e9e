//! One client: its messages, prepared statements and portals.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, plan_datafusion_err};
use futures::{FutureExt, SinkExt, StreamExt, TryStreamExt};
use mordell_udfs::{Access, Context, Monitor};
use pgwire::api::Type;
use pgwire::error::{ErrorInfo, PgWireResult};
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    self as extended, Bind, TARGET_TYPE_BYTE_STATEMENT as STATEMENT,
};
use pgwire::messages::response::{
    CommandComplete, EmptyQueryResponse, ReadyForQuery, TransactionStatus,
};
use pgwire::messages::{PgWireBackendMessage as Answer, PgWireFrontendMessage as Request};
use tokio::sync::watch;

use super::Server;
use super::catalog::Catalog;
use super::client_socket::{ClientSocket, RequestError, Result, Socket};
use super::parameters::Template;
use super::portal::{CancelOnDrop, Portal, Query};
use super::responses::{command_tag, connection_tag, error_response};
use super::rows::ResultRows;
use super::transaction::Transaction;
use crate::engine::connection_statement::ConnectionStatement;
use crate::engine::error::printable;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::script::split;
use crate::engine::session::Session;
use crate::engine::statement::{ParsedStatement, Statement};
use crate::engine::threads;
use crate::engine::threads::lock;

struct Prepared {
    template: Template,
    /// The columns that the client was last told of. It need not ask again before it reads rows.
    described: Option<SchemaRef>,
    /// Whether the client has been told the types of the parameters, which then stay.
    has_types: bool,
}

struct Connection<'a, S> {
    client: ClientSocket<'a, S>,
    session: Arc<Session>,
    catalog: Catalog,
    transaction: Transaction,
    statements: HashMap<String, Prepared>,
    portals: HashMap<String, Portal>,
}

/// Serves one client until it leaves, or the sender of `stopped` is dropped.
pub(super) async fn serve(
    socket: impl Socket,
    server: &Server,
    session: Session,
    mut stopped: watch::Receiver<()>,
) -> PgWireResult<()> {
    let transaction = Transaction::new(socket.metadata().get("options").map_or("", String::as_str));
    let (pid, secret) = socket.pid_and_secret_key();
    let key = (pid, secret.to_bytes().to_vec());
    let client = ClientSocket { socket, early: VecDeque::new(), server, key: key.clone() };
    let (catalog, statements, portals) = Default::default();
    let mut connection = Connection {
        client,
        session: Arc::new(session),
        catalog,
        transaction,
        statements,
        portals,
    };
    let shutdown = async {
        stopped.changed().await.ok();
        // A commit under way is finished first.
        let running = lock(&server.running).get(&key).cloned().unwrap_or_default();
        running.cancel();
        running.stopped().await;
    };
    let result = tokio::select! {
        result = connection.run() => result,
        () = tokio::task::unconstrained(shutdown) => Ok(()),
    };
    lock(&server.running).remove(&key);
    result
}

impl<S: Socket> Connection<'_, S> {
    async fn run(&mut self) -> PgWireResult<()> {
        // After an error in the extended protocol, all is skipped up to the next Sync.
        let mut has_failed = false;
        loop {
            let request = match self.client.early.pop_front() {
                Some(request) => Some(request),
                None => self.client.socket.next().await.transpose()?,
            };
            let ends_round = matches!(request, Some(Request::Query(_) | Request::Sync(_)));
            let result = match request {
                None | Some(Request::Terminate(_)) => return Ok(()),
                Some(request) if !has_failed => self.handle(request).await,
                Some(_) => Ok(()),
            };
            match result {
                Ok(()) => {}
                Err(RequestError::Connection(error)) => return Err(error.into()),
                Err(RequestError::Statement(error)) => {
                    self.client.socket.send(error_response(error)).await?;
                    has_failed = true;
                }
            }
            if ends_round {
                has_failed = false;
                let status = if self.transaction.is_open() {
                    TransactionStatus::Transaction
                } else {
                    TransactionStatus::Idle
                };
                self.portals.retain(|_, _| self.transaction.is_open());
                self.client.socket.send(Answer::ReadyForQuery(ReadyForQuery::new(status))).await?;
            }
        }
    }

    async fn handle(&mut self, request: Request) -> Result<()> {
        let answer = match request {
            Request::Query(query) => {
                let pieces = split(&query.query);
                for piece in &pieces {
                    self.execute(&mut Portal::new(piece.sql.into(), Vec::new(), None), 0, true)
                        .await?;
                }
                if !pieces.is_empty() {
                    return Ok(());
                }
                Answer::EmptyQueryResponse(EmptyQueryResponse::new())
            }
            Request::Parse(parse) => {
                let template = Template::new(
                    &parse.query,
                    parse.type_oids.iter().map(|&oid| Type::from_oid(oid)),
                )?;
                self.statements.insert(
                    parse.name.unwrap_or_default(),
                    Prepared { template, described: None, has_types: false },
                );
                Answer::ParseComplete(extended::ParseComplete::new())
            }
            Request::Bind(Bind {
                portal_name,
                statement_name,
                parameter_format_codes,
                parameters,
                result_column_format_codes,
                ..
            }) => {
                let name = statement_name.unwrap_or_default();
                let prepared = self
                    .statements
                    .get(&name)
                    .ok_or_else(|| unknown("prepared statement", &name))?;
                let (mut template, monitor) = (prepared.template.clone(), CancelOnDrop::default());
                if !prepared.has_types {
                    let values = Some((&parameters[..], &parameter_format_codes[..]));
                    let work = template.infer(&self.session, &monitor.0, values);
                    self.client.wait(&monitor.0, work.map(Ok)).await?;
                }
                let sql = template.fill(&parameters, &parameter_format_codes)?;
                let mut portal =
                    Portal::new(sql, result_column_format_codes, prepared.described.clone());
                portal.statement = Some(name);
                self.portals.insert(portal_name.unwrap_or_default(), portal);
                Answer::BindComplete(extended::BindComplete::new())
            }
            Request::Describe(it) if it.target_type == STATEMENT => {
                self.describe(&it.name.unwrap_or_default()).await?
            }
            Request::Describe(it) => self.describe_portal(it.name).await?,
            Request::Execute(it) => {
                let (name, mut portal) = self.take_portal(it.name)?;
                self.execute(&mut portal, it.max_rows.max(0) as usize, false).await?;
                self.portals.insert(name, portal);
                return Ok(());
            }
            Request::Close(it) => {
                let name = it.name.unwrap_or_default();
                match it.target_type {
                    STATEMENT => drop(self.statements.remove(&name)),
                    _ => drop(self.portals.remove(&name)),
                }
                Answer::CloseComplete(extended::CloseComplete::new())
            }
            Request::Flush(_) => return Ok(self.client.socket.flush().await?),
            Request::Sync(_) => return Ok(()),
            _ => {
                return Err(plan_datafusion_err!(
                    "this part of the Postgres protocol is not supported"
                )
                .into());
            }
        };
        Ok(self.client.socket.feed(answer).await?)
    }

    fn take_portal(&mut self, name: Option<String>) -> Result<(String, Portal)> {
        let name = name.unwrap_or_default();
        Ok(self.portals.remove_entry(&name).ok_or_else(|| unknown("portal", &name))?)
    }

    /// The columns as they are now. The client may count on them for later runs of the statement.
    async fn describe_portal(&mut self, name: Option<String>) -> Result<Answer> {
        let (name, mut portal) = self.take_portal(name)?;
        if portal.rows.is_none() && !portal.is_done {
            let prepared = portal.statement.as_ref().and_then(|name| self.statements.get(name));
            // It chose the formats by the columns that it knew.
            let is_bound = prepared.is_some_and(|it| it.has_types) && portal.formats.contains(&1);
            portal.described = portal.described.filter(|_| is_bound);
            self.start_if_query(&mut portal).await?;
        }
        let prepared = portal.statement.as_ref().and_then(|name| self.statements.get_mut(name));
        if let (Some(prepared), Some(rows)) = (prepared, &portal.rows) {
            prepared.described = Some(Arc::clone(&rows.schema));
        }
        let answer =
            portal.rows.as_ref().map_or(Answer::NoData(NoData::new()), ResultRows::description);
        self.portals.insert(name, portal);
        Ok(answer)
    }

    /// The parameters and columns of a statement whose values are not known yet.
    async fn describe(&mut self, name: &str) -> Result<Answer> {
        let prepared =
            self.statements.get_mut(name).ok_or_else(|| unknown("prepared statement", name))?;
        let (monitor, session, catalog) =
            (CancelOnDrop::default(), &self.session, &mut self.catalog);
        let work = async {
            let mut query = Query::read(&prepared.template.sample(), catalog, session).await?;
            if matches!(query, Query::Statement(_))
                && !prepared.has_types
                && prepared.template.has_parameters()
            {
                prepared.template.infer(session, &monitor.0, None).await;
                query = Query::read(&prepared.template.sample(), catalog, session).await?;
            }
            match query {
                Query::Empty => Ok(None),
                Query::Rows(rows) => Ok(Some(rows.schema())),
                Query::Statement(parsed) => {
                    session.describe(parsed.statement, Arc::clone(&monitor.0)).await
                }
            }
        };
        prepared.described = self.client.wait(&monitor.0, work).await?;
        prepared.has_types = true;
        self.client
            .socket
            .feed(Answer::ParameterDescription(ParameterDescription::new(prepared.template.oids())))
            .await?;
        Ok(prepared
            .described
            .as_ref()
            .map_or(Ok(Answer::NoData(NoData::new())), ResultRows::describe)?)
    }

    /// Returns what a portal asks for. Its text is parsed only once.
    async fn read(&mut self, portal: &mut Portal) -> Result<Query> {
        if let Some(parsed) = portal.parsed.take() {
            return Ok(Query::Statement(Box::new(parsed)));
        }
        let query = Query::read(&portal.sql, &mut self.catalog, &self.session);
        self.client.wait(&portal.monitor.0, query).await
    }

    /// Starts a portal's statement if it gives rows, so that they can be described.
    async fn start_if_query(&mut self, portal: &mut Portal) -> Result<()> {
        let rows = match self.read(portal).await? {
            Query::Empty => None,
            Query::Rows(rows) => Some(rows),
            Query::Statement(parsed) => {
                portal.parsed = Some(ParsedStatement::clone(&parsed));
                let start = async move |session: Arc<Session>, context| {
                    session.start_if_query(context, *parsed).await
                };
                self.in_engine(&portal.monitor.0, start).await?
            }
        };
        Ok(rows.map_or(Ok(()), |rows| portal.open(rows))?)
    }

    /// Runs a portal's statement, and returns the last message for it unless it gives rows.
    async fn start(&mut self, portal: &mut Portal) -> Result<Option<Answer>> {
        let parsed = match self.read(portal).await? {
            Query::Empty => return Ok(Some(Answer::EmptyQueryResponse(EmptyQueryResponse::new()))),
            Query::Rows(rows) => return Ok(portal.open(rows).map(|()| None)?),
            Query::Statement(parsed) => parsed,
        };
        if let Statement::Connection(statement) = &parsed.statement {
            self.transaction.apply(statement, &portal.monitor.0)?;
            if *statement == (ConnectionStatement::Discard { is_all: true }) {
                self.session.reset(None)?;
            }
            return Ok(Some(complete(connection_tag(statement).into())));
        }
        // A driver may free in SQL a statement that it has prepared through the protocol.
        if let Statement::Deallocate(Some(name)) = &parsed.statement
            && self.statements.remove(name).is_some()
        {
            return Ok(Some(complete(command_tag(Command::Deallocate))));
        }
        let start =
            async move |session: Arc<Session>, context| session.start(context, *parsed).await;
        match self.in_engine(&portal.monitor.0, start).await? {
            Outcome::Rows(rows) => Ok(portal.open(rows).map(|()| None)?),
            Outcome::Done { command, .. } => Ok(Some(complete(command_tag(command)))),
        }
    }

    /// Does some work of a statement under the transaction's limits, until it ends or is cancelled.
    async fn in_engine<T: Send + 'static>(
        &mut self,
        monitor: &Arc<Monitor>,
        work: impl AsyncFnOnce(Arc<Session>, Context) -> datafusion::common::Result<T> + Send + 'static,
    ) -> Result<T> {
        let session = Arc::clone(&self.session);
        let is_read_only = self.transaction.is_read_only();
        let work = async {
            let mut context = session.context(Arc::clone(monitor)).await?;
            if is_read_only {
                context.access =
                    Arc::new(Access { is_read_only, ..Access::clone(&context.access) });
            }
            threads::run_detached(monitor, async move || work(session, context).await).await?
        };
        self.client.wait(monitor, work).await
    }

    /// Runs a portal to its end, or for `limit` rows unless that is 0.
    async fn execute(&mut self, portal: &mut Portal, limit: usize, describes: bool) -> Result<()> {
        let result = self.answer(portal, limit, describes).await;
        if portal.monitor.0.has_committed() {
            self.transaction.note_write();
        }
        if !matches!(result, Ok(Answer::PortalSuspended(_))) {
            for warning in portal.monitor.0.take_warnings() {
                let notice = ErrorInfo::new("NOTICE".into(), "01000".into(), printable(&warning));
                self.client.socket.feed(Answer::NoticeResponse(notice.into())).await?;
            }
        }
        Ok(self.client.socket.feed(result?).await?)
    }

    async fn answer(
        &mut self,
        portal: &mut Portal,
        limit: usize,
        describes: bool,
    ) -> Result<Answer> {
        if std::mem::replace(&mut portal.is_done, true) {
            return Ok(complete("SELECT 0".into()));
        } else if portal.rows.is_none()
            && let Some(answer) = self.start(portal).await?
        {
            return Ok(answer);
        }
        let (Some(rows), mut count) = (&mut portal.rows, 0) else {
            return Ok(complete("SELECT 0".into()));
        };
        if describes {
            self.client.socket.feed(rows.description()).await?;
        }
        while limit == 0 || count < limit {
            if let Some(row) = rows.next_row()? {
                self.client.socket.feed(Answer::DataRow(row)).await?;
                count += 1;
            } else if let Some(batch) =
                self.client.wait(&portal.monitor.0, rows.stream.try_next()).await?
            {
                rows.load(&batch)?;
            } else {
                portal.rows = None;
                return Ok(complete(format!("SELECT {count}")));
            }
        }
        portal.is_done = false;
        Ok(Answer::PortalSuspended(extended::PortalSuspended::new()))
    }
}

fn complete(tag: String) -> Answer {
    Answer::CommandComplete(CommandComplete::new(tag))
}

fn unknown(what: &str, name: &str) -> DataFusionError {
    plan_datafusion_err!("there is no {what} named '{name}'")
}
