//! A portal, which is Postgres's name for a statement that is ready to run, and what its text asks for.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::memory::MemoryStream;
use mordell_udfs::Monitor;

use super::catalog::Catalog;
use super::rows::ResultRows;
use crate::engine::connection_statement::ConnectionStatement;
use crate::engine::script::split;
use crate::engine::session::Session;
use crate::engine::statement::{ParsedStatement, Statement};

/// A statement with its parameters filled in.
pub(super) struct Portal {
    pub sql: String,
    /// The engine's reading of `sql`, if that has been parsed and not yet run.
    pub parsed: Option<ParsedStatement>,
    /// The name of its prepared statement.
    pub statement: Option<String>,
    pub formats: Vec<i16>,
    pub described: Option<SchemaRef>,
    pub monitor: CancelOnDrop,
    pub rows: Option<ResultRows>,
    pub is_done: bool,
}

/// Stops the threads of a statement that nobody waits for any more.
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
        }
    }

    /// Takes the rows that its statement gives.
    pub fn open(&mut self, rows: SendableRecordBatchStream) -> Result<()> {
        self.rows = Some(ResultRows::new(rows, self.described.take(), &self.formats)?);
        Ok(())
    }
}

/// What the text of a query asks for.
pub(super) enum Query {
    Empty,
    /// Rows that describe the server as if it were Postgres.
    Rows(SendableRecordBatchStream),
    Statement(Box<ParsedStatement>),
}

impl Query {
    /// Queries on `pg_catalog` are in Postgres's own dialect. The engine parses everything else.
    pub async fn read(sql: &str, catalog: &mut Catalog, session: &Session) -> Result<Self> {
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
