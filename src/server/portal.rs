//! Defines portals, which are Postgres's name for statements that are ready to run, and classifies
//! the text of a query.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::memory::MemoryStream;
use mordell_udfs::Monitor;
use pgwire::messages::PgWireBackendMessage;
use pgwire::messages::extendedquery::PortalSuspended;

use super::catalog::Catalog;
use super::inserts::ConstantInsert;
use super::rows::ResultRows;
use crate::engine::client_statement::Fetch;
use crate::engine::connection_statement::ConnectionStatement;
use crate::engine::script::split;
use crate::engine::session::Session;
use crate::engine::statement::{ParsedStatement, Statement};

/// A statement with its parameters filled in.
pub(super) struct Portal {
    pub sql: String,
    /// The parsed form of `sql`, if it has been parsed and not yet run.
    pub parsed: Option<ParsedStatement>,
    /// The name of the prepared statement that the portal was bound from.
    pub statement: Option<String>,
    /// The format codes that the client has chosen for the result's columns.
    pub formats: Vec<i16>,
    /// The columns that were described to the client, to which the rows must conform.
    pub described: Option<SchemaRef>,
    pub monitor: CancelOnDrop,
    /// The rows that remain to be sent, once the statement has started.
    pub rows: Option<ResultRows>,
    /// Whether the portal has been executed, and is not merely suspended.
    pub is_done: bool,
    /// The statement, if it is an insert that can be joined with others and has not been executed.
    pub insert: Option<ConstantInsert>,
    /// What remains to be done, if the statement is a `FETCH`.
    pub fetch: Option<Fetch>,
    pub cursor: Option<Cursor>,
}

/// The mark of a portal that `DECLARE` has made.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    /// Whether the cursor outlives its transaction.
    pub is_held: bool,
}

/// A monitor that cancels its statement when dropped, so that abandoned work stops.
#[derive(Default)]
pub(super) struct CancelOnDrop(pub Arc<Monitor>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Portal {
    pub fn new(sql: String, formats: Vec<i16>, described: Option<SchemaRef>) -> Self {
        Self {
            sql,
            parsed: None,
            statement: None,
            formats,
            described,
            monitor: CancelOnDrop::default(),
            rows: None,
            is_done: false,
            insert: None,
            fetch: None,
            cursor: None,
        }
    }

    /// Lets the portal be executed again, and returns the message that says so.
    pub fn suspend(&mut self, fetch: Option<Fetch>) -> PgWireBackendMessage {
        self.is_done = false;
        self.fetch = fetch;
        PgWireBackendMessage::PortalSuspended(PortalSuspended::new())
    }

    /// Attaches the rows of the portal's statement, ready to be described and sent.
    pub fn open(&mut self, rows: SendableRecordBatchStream) -> Result<()> {
        self.rows = Some(ResultRows::new(rows, self.described.take(), &self.formats)?);
        Ok(())
    }
}

/// The text of a query, classified by what answers it.
pub(super) enum Query {
    /// Text that contains no statement.
    Empty,
    /// The answer to a catalog query or to `SHOW`, which describes the server as if it were
    /// Postgres.
    Rows(SendableRecordBatchStream),
    /// Any other statement, which has yet to be run.
    Statement(Box<ParsedStatement>),
}

impl Query {
    /// Parses the text of a query. A query on `pg_catalog` is in Postgres's own dialect, and is
    /// answered at once by `catalog`. The engine parses everything else.
    pub async fn parse(sql: &str, catalog: &mut Catalog, session: &Session) -> Result<Self> {
        if split(sql).is_empty() {
            return Ok(Self::Empty);
        } else if let Some(rows) = catalog.query(session, sql).await? {
            return Ok(Self::Rows(rows));
        }
        let parsed = ParsedStatement::new(sql)?;
        let Statement::Connection(ConnectionStatement::Show { name, value }) = parsed.statement
        else {
            return Ok(Self::Statement(Box::new(parsed)));
        };
        let row = RecordBatch::try_from_iter([(
            name,
            Arc::new(StringArray::from(vec![value])) as ArrayRef,
        )])?;
        Ok(Self::Rows(Box::pin(MemoryStream::try_new(vec![row.clone()], row.schema(), None)?)))
    }
}
