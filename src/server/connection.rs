//! Handles the messages of one client, and keeps its prepared statements and portals.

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
use pgwire::messages::{PgWireBackendMessage as Response, PgWireFrontendMessage as Request};
use tokio::sync::watch;

use super::Server;
use super::catalog::Catalog;
use super::client_socket::{ClientSocket, RequestError, Result, Socket};
use super::parameters::{BINARY_FORMAT, Template};
use super::portal::{CancelOnDrop, Portal, Query};
use super::responses::{command_tag, connection_tag, error_response};
use super::rows::ResultRows;
use super::transaction::Transaction;
use crate::engine::connection_statement::{ConnectionStatement, Discarded};
use crate::engine::error::printable;
use crate::engine::outcome::{Command, Outcome};
use crate::engine::script::split;
use crate::engine::session::Session;
use crate::engine::statement::{ParsedStatement, Statement};
use crate::engine::threads;
use crate::engine::threads::lock;

struct PreparedStatement {
    template: Template,
    /// The columns that were last described to the client, which may read rows without asking for a
    /// new description.
    described: Option<SchemaRef>,
    /// Whether the parameter types have been described to the client. They must not change after
    /// that.
    has_fixed_types: bool,
}

struct Connection<'a, S> {
    client: ClientSocket<'a, S>,
    session: Arc<Session>,
    catalog: Catalog,
    transaction: Transaction,
    statements: HashMap<String, PreparedStatement>,
    portals: HashMap<String, Portal>,
}

/// Serves one client until it disconnects, or until the sender of `shutdown` is dropped.
pub(super) async fn serve(
    socket: impl Socket,
    server: &Server,
    session: Session,
    mut shutdown: watch::Receiver<()>,
) -> PgWireResult<()> {
    let transaction = Transaction::new(socket.metadata().get("options").map_or("", String::as_str));
    let (pid, secret) = socket.pid_and_secret_key();
    let key = (pid, secret.to_bytes().to_vec());
    let client = ClientSocket { socket, read_ahead: VecDeque::new(), server, key: key.clone() };
    let mut connection = Connection {
        client,
        session: Arc::new(session),
        catalog: Catalog::default(),
        transaction,
        statements: HashMap::new(),
        portals: HashMap::new(),
    };
    let on_shutdown = async {
        shutdown.changed().await.ok();
        // The statement is cancelled, but a commit that is in progress finishes first.
        let running = lock(&server.running).get(&key).cloned().unwrap_or_default();
        running.cancel();
        running.stopped().await;
    };
    let result = tokio::select! {
        result = connection.run() => result,
        () = tokio::task::unconstrained(on_shutdown) => Ok(()),
    };
    lock(&server.running).remove(&key);
    result
}

impl<S: Socket> Connection<'_, S> {
    async fn run(&mut self) -> PgWireResult<()> {
        // After an error in the extended protocol, every message is skipped up to the next Sync.
        let mut has_failed = false;
        loop {
            let request = match self.client.read_ahead.pop_front() {
                Some(request) => Some(request),
                None => self.client.socket.next().await.transpose()?,
            };
            let ends_query_cycle = matches!(request, Some(Request::Query(_) | Request::Sync(_)));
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
            if ends_query_cycle {
                has_failed = false;
                let status = if self.transaction.is_open() {
                    TransactionStatus::Transaction
                } else {
                    TransactionStatus::Idle
                };
                self.portals.retain(|_, _| self.transaction.is_open());
                self.client
                    .socket
                    .send(Response::ReadyForQuery(ReadyForQuery::new(status)))
                    .await?;
            }
        }
    }

    async fn handle(&mut self, request: Request) -> Result<()> {
        let response = match request {
            Request::Query(query) => {
                let statements = split(&query.query);
                for statement in &statements {
                    self.execute(&mut Portal::new(statement.sql.into(), Vec::new(), None), 0, true)
                        .await?;
                }
                if !statements.is_empty() {
                    return Ok(());
                }
                Response::EmptyQueryResponse(EmptyQueryResponse::new())
            }
            Request::Parse(parse) => {
                let template = Template::new(
                    &parse.query,
                    parse.type_oids.iter().map(|&oid| Type::from_oid(oid)),
                )?;
                self.statements.insert(
                    parse.name.unwrap_or_default(),
                    PreparedStatement { template, described: None, has_fixed_types: false },
                );
                Response::ParseComplete(extended::ParseComplete::new())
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
                    .ok_or_else(|| unknown_name("prepared statement", &name))?;
                let mut template = prepared.template.clone();
                let monitor = CancelOnDrop::default();
                if !prepared.has_fixed_types {
                    let values = Some((&parameters[..], &parameter_format_codes[..]));
                    let work = template.infer_types(&self.session, &monitor.0, values);
                    self.client.wait(&monitor.0, work.map(Ok)).await?;
                }
                let sql = template.fill(&parameters, &parameter_format_codes)?;
                let mut portal =
                    Portal::new(sql, result_column_format_codes, prepared.described.clone());
                portal.statement = Some(name);
                self.portals.insert(portal_name.unwrap_or_default(), portal);
                Response::BindComplete(extended::BindComplete::new())
            }
            Request::Describe(it) if it.target_type == STATEMENT => {
                self.describe_statement(&it.name.unwrap_or_default()).await?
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
                Response::CloseComplete(extended::CloseComplete::new())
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
        Ok(self.client.socket.feed(response).await?)
    }

    fn take_portal(&mut self, name: Option<String>) -> Result<(String, Portal)> {
        let name = name.unwrap_or_default();
        Ok(self.portals.remove_entry(&name).ok_or_else(|| unknown_name("portal", &name))?)
    }

    /// Describes the current columns of a portal. The client may rely on them for later runs of the
    /// same prepared statement.
    async fn describe_portal(&mut self, name: Option<String>) -> Result<Response> {
        let (name, mut portal) = self.take_portal(name)?;
        if portal.rows.is_none() && !portal.is_done {
            let prepared = portal.statement.as_ref().and_then(|name| self.statements.get(name));
            // A client that asks for binary results has chosen the formats by the columns that were
            // described to it, so those columns must be kept.
            let keeps_columns = prepared.is_some_and(|it| it.has_fixed_types)
                && portal.formats.contains(&BINARY_FORMAT);
            portal.described = portal.described.filter(|_| keeps_columns);
            self.start_if_query(&mut portal).await?;
        }
        let prepared = portal.statement.as_ref().and_then(|name| self.statements.get_mut(name));
        if let (Some(prepared), Some(rows)) = (prepared, &portal.rows) {
            prepared.described = Some(Arc::clone(&rows.schema));
        }
        let response =
            portal.rows.as_ref().map_or(Response::NoData(NoData::new()), ResultRows::description);
        self.portals.insert(name, portal);
        Ok(response)
    }

    /// Describes the parameters and columns of a prepared statement, whose parameter values are not
    /// known yet.
    async fn describe_statement(&mut self, name: &str) -> Result<Response> {
        let prepared = self
            .statements
            .get_mut(name)
            .ok_or_else(|| unknown_name("prepared statement", name))?;
        let monitor = CancelOnDrop::default();
        let session = &self.session;
        let catalog = &mut self.catalog;
        let work = async {
            let mut query =
                Query::parse(&prepared.template.with_sample_values(), catalog, session).await?;
            if matches!(query, Query::Statement(_))
                && !prepared.has_fixed_types
                && prepared.template.has_parameters()
            {
                prepared.template.infer_types(session, &monitor.0, None).await;
                query =
                    Query::parse(&prepared.template.with_sample_values(), catalog, session).await?;
            }
            match query {
                Query::Empty => Ok(None),
                Query::Rows(rows) => Ok(Some(rows.schema())),
                Query::Statement(parsed) => session.describe(*parsed, Arc::clone(&monitor.0)).await,
            }
        };
        prepared.described = self.client.wait(&monitor.0, work).await?;
        prepared.has_fixed_types = true;
        self.client
            .socket
            .feed(Response::ParameterDescription(ParameterDescription::new(
                prepared.template.oids(),
            )))
            .await?;
        Ok(prepared
            .described
            .as_ref()
            .map_or(Ok(Response::NoData(NoData::new())), ResultRows::describe)?)
    }

    /// Returns the parsed query of a portal. It reuses the result of an earlier parse.
    async fn parse_portal(&mut self, portal: &mut Portal) -> Result<Query> {
        if let Some(parsed) = portal.parsed.take() {
            return Ok(Query::Statement(Box::new(parsed)));
        }
        let query = Query::parse(&portal.sql, &mut self.catalog, &self.session);
        self.client.wait(&portal.monitor.0, query).await
    }

    /// Starts a portal's statement if it gives rows, so that they can be described.
    async fn start_if_query(&mut self, portal: &mut Portal) -> Result<()> {
        let rows = match self.parse_portal(portal).await? {
            Query::Empty => None,
            Query::Rows(rows) => Some(rows),
            Query::Statement(parsed) => {
                portal.parsed = Some(ParsedStatement::clone(&parsed));
                let start = async move |session: Arc<Session>, context| {
                    session.start_if_query(context, *parsed).await
                };
                self.run_in_engine(&portal.monitor.0, start).await?
            }
        };
        Ok(rows.map_or(Ok(()), |rows| portal.open(rows))?)
    }

    /// Starts a portal's statement. If the statement gives rows, this opens the portal and returns
    /// `None`. Otherwise it returns the statement's final message.
    async fn start(&mut self, portal: &mut Portal) -> Result<Option<Response>> {
        let parsed = match self.parse_portal(portal).await? {
            Query::Empty => {
                return Ok(Some(Response::EmptyQueryResponse(EmptyQueryResponse::new())));
            }
            Query::Rows(rows) => return Ok(portal.open(rows).map(|()| None)?),
            Query::Statement(parsed) => parsed,
        };
        if let Statement::Connection(statement) = &parsed.statement {
            self.transaction.apply(statement, &portal.monitor.0)?;
            if *statement == ConnectionStatement::Discard(Discarded::All) {
                self.session.discard_all()?;
                self.statements.clear();
            } else if *statement == ConnectionStatement::Discard(Discarded::TemporaryTables) {
                self.session.temporary.discard();
            }
            return Ok(Some(command_complete(connection_tag(statement).into())));
        }
        // A driver may use SQL to deallocate a statement that it prepared through the protocol.
        if let Statement::Deallocate(Some(name)) = &parsed.statement
            && self.statements.remove(name).is_some()
        {
            return Ok(Some(command_complete(command_tag(Command::Deallocate))));
        }
        let start =
            async move |session: Arc<Session>, context| session.start(context, *parsed).await;
        match self.run_in_engine(&portal.monitor.0, start).await? {
            Outcome::Rows(rows) => Ok(portal.open(rows).map(|()| None)?),
            Outcome::Done { command, .. } => Ok(Some(command_complete(command_tag(command)))),
        }
    }

    /// Runs `work` on a thread of its own until it ends or is cancelled. The work is read-only if
    /// the transaction is.
    async fn run_in_engine<T: Send + 'static>(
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

    /// Runs a portal, and sends its rows, its warnings and its final message. The portal is
    /// suspended after `limit` rows, unless `limit` is 0.
    async fn execute(
        &mut self,
        portal: &mut Portal,
        limit: usize,
        sends_description: bool,
    ) -> Result<()> {
        let result = self.send_rows(portal, limit, sends_description).await;
        if portal.monitor.0.has_committed() {
            self.transaction.note_write();
        }
        if !matches!(result, Ok(Response::PortalSuspended(_))) {
            for warning in portal.monitor.0.take_warnings() {
                let notice = ErrorInfo::new("NOTICE".into(), "01000".into(), printable(&warning));
                self.client.socket.feed(Response::NoticeResponse(notice.into())).await?;
            }
        }
        Ok(self.client.socket.feed(result?).await?)
    }

    /// Starts a portal if necessary, sends its rows, and returns the message that must follow them.
    async fn send_rows(
        &mut self,
        portal: &mut Portal,
        limit: usize,
        sends_description: bool,
    ) -> Result<Response> {
        if std::mem::replace(&mut portal.is_done, true) {
            return Ok(command_complete("SELECT 0".into()));
        } else if portal.rows.is_none()
            && let Some(response) = self.start(portal).await?
        {
            return Ok(response);
        }
        let Some(rows) = &mut portal.rows else {
            return Ok(command_complete("SELECT 0".into()));
        };
        let mut count = 0;
        if sends_description {
            self.client.socket.feed(rows.description()).await?;
        }
        while limit == 0 || count < limit {
            if let Some(row) = rows.next_row()? {
                self.client.socket.feed(Response::DataRow(row)).await?;
                count += 1;
            } else if let Some(batch) =
                self.client.wait(&portal.monitor.0, rows.stream.try_next()).await?
            {
                rows.load(&batch)?;
            } else {
                portal.rows = None;
                return Ok(command_complete(format!("SELECT {count}")));
            }
        }
        portal.is_done = false;
        Ok(Response::PortalSuspended(extended::PortalSuspended::new()))
    }
}

fn command_complete(tag: String) -> Response {
    Response::CommandComplete(CommandComplete::new(tag))
}

fn unknown_name(what: &str, name: &str) -> DataFusionError {
    plan_datafusion_err!("there is no {what} named '{name}'")
}
