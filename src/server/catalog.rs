//! Answers queries on `pg_catalog`, by which tools list tables and columns.
//!
//! The crate `datafusion_pg_catalog` rewrites SQL freely, and can turn a subquery into NULL. It is
//! therefore given only queries that read no stored table, and it knows none of our functions.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, Int32Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::{CatalogProvider, MemoryCatalogProvider, MemorySchemaProvider};
use datafusion::common::{Result, ScalarValue, TableReference};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::physical_plan::memory::MemoryStream;
use datafusion::prelude::{SQLOptions, SessionConfig, SessionContext};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use datafusion::sql::{parser, resolve};
use datafusion_pg_catalog::pg_catalog::context::EmptyContextProvider;
use datafusion_pg_catalog::pg_catalog::setup_pg_catalog;
use datafusion_pg_catalog::sql::PostgresCompatibilityParser;
use pgwire::api::Type;

use super::empty_catalogs::columns_if_empty;
use crate::engine::connection_statement::SERVER_VERSION;
use crate::engine::dialect;
use crate::engine::namespace::{CATALOG, SCHEMA};
use crate::engine::session::Session;
use crate::engine::statement::check_length_of_chains;

/// The words that mark a query as meant for Postgres, besides those that start with `pg_`.
const POSTGRES_WORDS: [&str; 5] =
    ["current_database", "current_schema", "current_schemas", "current_user", "session_user"];

/// The built-in types of Postgres that have fixed oids all have an oid below this.
const BUILTIN_OID_LIMIT: i32 = 10_000;

/// The DataFusion context and the parser that answer one connection's catalog queries.
///
/// They are created for the first such query and then kept, so that a table has the same oid from
/// one query to the next.
#[derive(Default)]
pub(super) struct Catalog(
    Option<(SessionContext, Arc<dyn CatalogProvider>, PostgresCompatibilityParser)>,
);

impl Catalog {
    /// Returns the rows of a catalog query, or `None` if `sql` is any other statement.
    pub async fn query(
        &mut self,
        session: &Session,
        sql: &str,
    ) -> Result<Option<SendableRecordBatchStream>> {
        let tokens = Tokenizer::new(&dialect::Dialect, sql).tokenize().unwrap_or_default();
        let tokens = tokens.iter().filter(|token| !matches!(token, Token::Whitespace(_)));
        let words: Vec<String> =
            tokens.map(|token| token.to_string().to_lowercase()).chain([String::new()]).collect();
        let has_word = |word: &str| words.iter().any(|other| other == word);
        // Without FROM, a bare name that starts with pg_ can only be an alias.
        let is_postgres =
            words.windows(3).any(|window| match [0, 1, 2].map(|i| window[i].as_str()) {
                ["as", ..] => false,
                [_, "version", next] => next == "(",
                [_, word, next] if word.starts_with("pg_") => {
                    next == "(" || next == "." || has_word("from")
                }
                [_, word, _] => POSTGRES_WORDS.contains(&word),
            });
        if !is_postgres {
            return Ok(None);
        }
        check_length_of_chains(sql)?;
        let has_subquery = words.iter().filter(|word| *word == "select").count() > 1;
        let rows = match columns_if_empty(sql) {
            Some(columns) => Some(MemoryStream::try_new(Vec::new(), Arc::new(columns), None)?),
            None => self.answer(session, sql, has_subquery).await?,
        };
        Ok(rows.map(|rows| Box::pin(rows) as SendableRecordBatchStream))
    }

    /// Runs a query against the emulated catalog. Returns `None` if the engine must run it instead.
    async fn answer(
        &mut self,
        session: &Session,
        sql: &str,
        has_subquery: bool,
    ) -> Result<Option<MemoryStream>> {
        let (context, catalog, postgres_parser) = match &mut self.0 {
            Some(parts) => parts,
            empty => empty.insert(create_context()?),
        };
        let Ok([statement @ ast::Statement::Query(_)]) =
            <[_; 1]>::try_from(postgres_parser.parse(sql).unwrap_or_default())
        else {
            return Ok(None);
        };
        let statement = parser::Statement::Statement(Box::new(statement));
        let (tables, _) = resolve::resolve_table_references(&statement, true)?;
        let scope = session.scope(session.context(Arc::default()).await?).await?;
        let is_stored = |table: &TableReference| {
            table.schema() == Some("system") || scope.has_relation(table.table())
        };
        let reads_catalog =
            tables.iter().any(|table| table.table().starts_with("pg_") || table.schema().is_some());
        if tables.iter().any(is_stored) || !reads_catalog && (has_subquery || !tables.is_empty()) {
            return Ok(None);
        }
        catalog.register_schema(SCHEMA, scope.stored()?)?;
        let rows = async {
            let plan = context.state().statement_to_plan(statement).await?;
            SQLOptions::new().with_allow_ddl(false).with_allow_dml(false).verify_plan(&plan)?;
            let frame = context.execute_logical_plan(plan).await?;
            let planned = Arc::clone(frame.schema().inner());
            let batches = frame.collect().await?;
            let schema = batches.first().map_or(planned, |batch| batch.schema());
            MemoryStream::try_new(batches, schema, None)
        };
        let rows = rows.await;
        // The stored tables hold a lease, so they are unregistered as soon as the query has run.
        catalog.register_schema(SCHEMA, Arc::new(MemorySchemaProvider::new()))?;
        rows.map(Some)
    }
}

fn create_context()
-> Result<(SessionContext, Arc<dyn CatalogProvider>, PostgresCompatibilityParser)> {
    let config = SessionConfig::new()
        .with_default_catalog_and_schema(CATALOG, SCHEMA)
        .with_information_schema(true);
    let context = SessionContext::new_with_config(config.with_target_partitions(1));
    let catalog: Arc<dyn CatalogProvider> = Arc::new(MemoryCatalogProvider::new());
    context.register_catalog(CATALOG, Arc::clone(&catalog));
    setup_pg_catalog(&context, CATALOG, EmptyContextProvider).map_err(|error| *error)?;
    let version = ScalarValue::from(format!(
        "PostgreSQL {SERVER_VERSION} (mordell {})",
        env!("CARGO_PKG_VERSION")
    ));
    let body = move |_: &[_]| Ok(version.clone().into());
    context.register_udf(create_udf(
        "version",
        Vec::new(),
        DataType::Utf8,
        Volatility::Stable,
        Arc::new(body),
    ));
    context.register_udf(create_udf(
        "to_regtype",
        vec![DataType::Utf8],
        DataType::Int32,
        Volatility::Stable,
        Arc::new(type_oids),
    ));
    Ok((context, catalog, PostgresCompatibilityParser::new()))
}

/// Implements `to_regtype`, which returns the oid of a type by its name, or NULL. SQLAlchemy calls
/// it when it connects.
fn type_oids(arguments: &[ColumnarValue]) -> Result<ColumnarValue> {
    let oid = |name: &str| {
        (0..BUILTIN_OID_LIMIT)
            .find(|&oid| Type::from_oid(oid as u32).is_some_and(|it| it.name() == name))
    };
    let names = &ColumnarValue::values_to_arrays(arguments)?[0];
    Ok(ColumnarValue::Array(Arc::new(Int32Array::from_iter(
        names.as_string::<i32>().iter().map(|name| oid(name?)),
    ))))
}
