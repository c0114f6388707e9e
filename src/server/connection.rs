//! Handles the messages of one client, and keeps its prepared statements and portals.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, plan_datafusion_err};
use futures::{FutureExt, SinkExt};
use pgwire::api::Type;
use pgwire::error::PgWireResult;
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    self as extended, Bind, TARGET_TYPE_BYTE_STATEMENT as STATEMENT,
};
use pgwire::messages::response::{EmptyQueryResponse, ReadyForQuery, TransactionStatus};
use pgwire::messages::{PgWireBackendMessage as Response, PgWireFrontendMessage as Request};
use tokio::sync::watch;

use super::Server;
use super::catalog::Catalog;
use super::client_socket::{ClientSocket, RequestError, Result, Socket};
use super::inserts::{ConstantInsert, PendingInserts};
use super::parameters::{BINARY_FORMAT, Template};
use super::portal::{CancelOnDrop, Portal, Query};
use super::responses::error_response;
use super::rows::ResultRows;
use super::transaction::Transaction;
use crate::engine::client_statement::ClientStatement;
use crate::engine::script::split;
use crate::engine::session::Session;
use crate::engine::statement::Statement;
use crate::engine::threads::lock;

pub(super) struct PreparedStatement {
    template: Template,
    /// The columns that were last described to the client, which may read rows without asking for a
    /// new description.
    described: Option<SchemaRef>,
    /// Whether the parameter types have been described to the client. They must not change after
    /// that.
    has_fixed_types: bool,
}

pub(super) struct Connection<'a, S> {
    pub client: ClientSocket<'a, S>,
    pub session: Arc<Session>,
    pub catalog: Catalog,
    pub transaction: Transaction,
    pub statements: HashMap<String, PreparedStatement>,
    pub portals: HashMap<String, Portal>,
    pub pending: PendingInserts,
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
    let client =
        ClientSocket { socket, read_ahead: VecDeque::new(), held: None, server, key: key.clone() };
    let mut connection = Connection {
        client,
        session: Arc::new(session),
        catalog: Catalog::default(),
        transaction,
        statements: HashMap::new(),
        portals: HashMap::new(),
        pending: PendingInserts::default(),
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
            let request = self.client.next_request().await?;
            let ends_query_cycle = matches!(request, Request::Query(_) | Request::Sync(_));
            let is_last = matches!(request, Request::Terminate(_));
            let result = if has_failed { Ok(()) } else { self.handle_in_order(request).await };
            if is_last {
                return Ok(());
            }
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
                self.portals.retain(|_, portal| {
                    self.transaction.is_open() || portal.cursor.is_some_and(|it| it.is_held)
                });
                self.client
                    .socket
                    .send(Response::ReadyForQuery(ReadyForQuery::new(status)))
                    .await?;
            }
        }
    }

    /// Handles a request after any inserts whose effect or error must come before its own.
    async fn handle_in_order(&mut self, request: Request) -> Result<()> {
        if !self.can_precede_inserts(&request) {
            self.run_pending_inserts().await?;
        }
        let result = self.handle(request).await;
        if result.is_err() {
            self.run_pending_inserts().await?;
        }
        result
    }

    async fn handle(&mut self, request: Request) -> Result<()> {
        let response = match request {
            Request::Query(query) => {
                let statements = split(&query.query);
                for statement in &statements {
                    let mut portal = Portal::new(statement.sql.into(), Vec::new(), None);
                    self.execute(&mut portal, usize::MAX, true).await?;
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
                portal.insert = ConstantInsert::parse(&portal.sql);
                self.portals.insert(portal_name.unwrap_or_default(), portal);
                Response::BindComplete(extended::BindComplete::new())
            }
            Request::Describe(it) if it.target_type == STATEMENT => {
                self.describe_statement(&it.name.unwrap_or_default()).await?
            }
            Request::Describe(it) => self.describe_portal(it.name).await?,
            Request::Execute(it) => {
                let (name, mut portal) = self.take_portal(it.name)?;
                let limit = if it.max_rows > 0 { it.max_rows as usize } else { usize::MAX };
                self.execute(&mut portal, limit, false).await?;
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
            Request::Sync(_) | Request::Terminate(_) => return Ok(()),
            // A client may still be sending the data of a COPY that has failed.
            Request::CopyData(_) | Request::CopyDone(_) | Request::CopyFail(_) => return Ok(()),
            _ => {
                return Err(plan_datafusion_err!(
                    "this part of the Postgres protocol is not supported"
                )
                .into());
            }
        };
        Ok(self.client.feed(response).await?)
    }

    pub fn take_portal(&mut self, name: Option<String>) -> Result<(String, Portal)> {
        let name = name.unwrap_or_default();
        Ok(self.portals.remove_entry(&name).ok_or_else(|| unknown_name("portal", &name))?)
    }

    /// Describes the current columns of a portal. The client may rely on them for later runs of the
    /// same prepared statement.
    async fn describe_portal(&mut self, name: Option<String>) -> Result<Response> {
        let (name, mut portal) = self.take_portal(name)?;
        let is_classified = portal.insert.is_some() || portal.fetch.is_some();
        if portal.rows.is_none() && !portal.is_done && !is_classified {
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
        let rows = match portal.fetch.as_ref().filter(|fetch| fetch.sends_rows) {
            Some(fetch) => Some(&*self.rows_of(&fetch.cursor, &portal.formats)?),
            None => portal.rows.as_ref(),
        };
        let response = rows.map_or(Response::NoData(NoData::new()), ResultRows::description);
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
        let portals = &self.portals;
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
                Query::Statement(parsed) => match &parsed.statement {
                    Statement::Client(ClientStatement::Fetch(fetch)) if fetch.sends_rows => {
                        let rows = portals.get(&fetch.cursor).and_then(|it| it.rows.as_ref());
                        Ok(rows.map(|rows| Arc::clone(&rows.schema)))
                    }
                    _ => session.describe(*parsed, Arc::clone(&monitor.0)).await,
                },
            }
        };
        prepared.described = self.client.wait(&monitor.0, work).await?;
        prepared.has_fixed_types = true;
        self.client
            .feed(Response::ParameterDescription(ParameterDescription::new(
                prepared.template.oids(),
            )))
            .await?;
        Ok(prepared
            .described
            .as_ref()
            .map_or(Ok(Response::NoData(NoData::new())), ResultRows::describe)?)
    }
}

fn unknown_name(what: &str, name: &str) -> DataFusionError {
    plan_datafusion_err!("there is no {what} named '{name}'")
}
