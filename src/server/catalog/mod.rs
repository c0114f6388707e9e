//! Answers queries on `pg_catalog`, by which tools list tables and columns.
//!
//! The crate `datafusion_pg_catalog` rewrites SQL freely, and can turn a subquery into NULL. It is
//! therefore given only queries that read no stored table, and it knows none of our functions.

mod empty;
mod functions;
mod objects;
mod rewrite;
mod tables;

use std::sync::Arc;

use datafusion::catalog::{
    CatalogProvider, MemoryCatalogProvider, MemorySchemaProvider, SchemaProvider,
};
use datafusion::common::{Result, TableReference, internal_datafusion_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::memory::MemoryStream;
use datafusion::prelude::{SQLOptions, SessionConfig, SessionContext};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use datafusion::sql::{parser, resolve};
use datafusion_pg_catalog::pg_catalog::context::EmptyContextProvider;
use datafusion_pg_catalog::pg_catalog::setup_pg_catalog;
use datafusion_pg_catalog::sql::PostgresCompatibilityParser;

use crate::engine::dialect;
use crate::engine::namespace::{CATALOG, SCHEMA};
use crate::engine::session::Session;
use crate::engine::statement::check_length_of_chains;
use empty::columns_if_empty;
use objects::{Objects, Oids};
use tables::Tables;

/// The words that mark a query as meant for Postgres, besides those that start with `pg_`.
const POSTGRES_WORDS: [&str; 5] =
    ["current_database", "current_schema", "current_schemas", "current_user", "session_user"];

const PG_CATALOG: &str = "pg_catalog";

/// The means to answer one connection's catalog queries.
#[derive(Default)]
pub(super) struct Catalog {
    /// This is made when the first such query arrives.
    emulation: Option<Emulation>,
    /// The names of the connection's cursors, for `pg_cursors`.
    pub cursors: Vec<String>,
}

struct Emulation {
    context: SessionContext,
    catalog: Arc<dyn CatalogProvider>,
    /// The tables of `datafusion_pg_catalog`.
    standard: Arc<dyn SchemaProvider>,
    parser: PostgresCompatibilityParser,
    oids: Oids,
}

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
        let Emulation { context, catalog, standard, parser: postgres_parser, oids } =
            match &mut self.emulation {
                Some(parts) => parts,
                empty => empty.insert(Emulation::new()?),
            };
        let Ok([mut statement @ ast::Statement::Query(_)]) =
            <[_; 1]>::try_from(postgres_parser.parse(sql).unwrap_or_default())
        else {
            return Ok(None);
        };
        rewrite::rewrite(&mut statement)?;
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
        // Listing the relations reads a file of each, so it is done only where it is needed.
        let lists_relations =
            tables.iter().any(|it| matches!(it.table(), "pg_class" | "pg_attribute"));
        let objects = Arc::new(match lists_relations {
            true => Objects::list(&scope, &**standard, oids).await?,
            false => Objects::default(),
        });
        functions::all(&objects).into_iter().for_each(|function| context.register_udf(function));
        let pg_catalog =
            Tables { standard: Arc::clone(standard), objects, cursors: self.cursors.clone() };
        catalog.register_schema(PG_CATALOG, Arc::new(pg_catalog))?;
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

impl Emulation {
    fn new() -> Result<Self> {
        let config = SessionConfig::new()
            .with_default_catalog_and_schema(CATALOG, SCHEMA)
            .with_information_schema(true);
        let context = SessionContext::new_with_config(config.with_target_partitions(1));
        let catalog: Arc<dyn CatalogProvider> = Arc::new(MemoryCatalogProvider::new());
        context.register_catalog(CATALOG, Arc::clone(&catalog));
        setup_pg_catalog(&context, CATALOG, EmptyContextProvider).map_err(|error| *error)?;
        let standard = catalog.schema(PG_CATALOG);
        let standard = standard.ok_or_else(|| internal_datafusion_err!("pg_catalog is missing"))?;
        let parser = PostgresCompatibilityParser::new();
        Ok(Self { context, catalog, standard, parser, oids: Oids::default() })
    }
}
