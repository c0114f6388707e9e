//! Lists the relations and the functions of a warehouse, and gives each an oid.

use std::collections::HashMap;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::SchemaProvider;
use datafusion::common::Result;
use datafusion::logical_expr::TableType;
use datafusion::sql::parser;
use datafusion::sql::sqlparser::ast;
use mordell_udfs::Entry;

use crate::engine::scope::Scope;
use crate::engine::statement::{Statement, parse};

/// The oids that Postgres gives to the schemas `pg_catalog` and `public`.
pub(super) const CATALOG_OID: i32 = 11;
pub(super) const PUBLIC_OID: i32 = 2200;

/// The oids from here on are not those of anything built into Postgres.
const FIRST_FUNCTION_OID: i32 = 16_384;
const FIRST_RELATION_OID: i32 = 20_000;

/// The relations that one query sees.
#[derive(Debug, Default)]
pub(super) struct Objects {
    pub relations: Vec<Relation>,
}

#[derive(Debug)]
pub(super) struct Relation {
    pub oid: i32,
    pub namespace: i32,
    pub name: String,
    /// Postgres's letter for a table, a view or a materialized view.
    pub kind: &'static str,
    pub is_temporary: bool,
    pub columns: SchemaRef,
    pub rows: Option<u64>,
    pub bytes: u64,
    /// The statement that created a view.
    definition: Option<String>,
}

pub(super) struct Function {
    pub oid: i32,
    pub entry: Entry,
    pub is_aggregate: bool,
    pub gives_rows: bool,
}

/// The oids that a connection has given to relations. They stay the same from query to query.
#[derive(Default)]
pub(super) struct Oids(HashMap<(i32, String), i32>);

impl Objects {
    /// Lists the relations of a scope, and those of the schema `pg_catalog`.
    pub async fn list(
        scope: &Scope,
        catalog: &dyn SchemaProvider,
        oids: &mut Oids,
    ) -> Result<Self> {
        let manifest = &scope.context.manifest;
        let stored = scope.stored()?;
        let mut relations = Vec::new();
        for (namespace, schema) in [(CATALOG_OID, catalog), (PUBLIC_OID, &*stored)] {
            for name in schema.table_names() {
                let Some(table) = schema.table(&name).await? else { continue };
                let is_public = namespace == PUBLIC_OID;
                let is_temporary = is_public && scope.is_temporary(&name);
                let home = scope.temporary.as_ref().filter(|_| is_temporary);
                let home = &home.unwrap_or(&scope.context).manifest;
                let files = home.tables.get(&name).filter(|_| is_public);
                let materialized = manifest.materialized.get(&name);
                let materialized = materialized.filter(|_| is_public && !is_temporary);
                let next_oid = FIRST_RELATION_OID + oids.0.len() as i32;
                relations.push(Relation {
                    oid: *oids.0.entry((namespace, name.clone())).or_insert(next_oid),
                    namespace,
                    kind: match table.table_type() {
                        _ if materialized.is_some() => "m",
                        TableType::View if is_public => "v",
                        _ => "r",
                    },
                    is_temporary,
                    columns: table.schema(),
                    rows: files.map(|table| table.rows()),
                    bytes: files.map_or(0, |it| it.files.iter().map(|file| file.bytes).sum()),
                    definition: materialized
                        .map(|it| it.view.sql.clone())
                        .or_else(|| table.get_table_definition().map(Into::into)),
                    name,
                });
            }
        }
        Ok(Self { relations })
    }

    pub fn relation(&self, oid: i32) -> Option<&Relation> {
        self.relations.iter().find(|relation| relation.oid == oid)
    }
}

impl Relation {
    /// Returns the query of a view.
    pub fn query(&self) -> Option<String> {
        let (Statement::Standard(parser::Statement::Statement(statement))
        | Statement::Materialize { view: parser::Statement::Statement(statement), .. }) =
            parse(self.definition.as_ref()?).ok()?
        else {
            return None;
        };
        let ast::Statement::CreateView(view) = *statement else { return None };
        Some(view.query.to_string())
    }
}

/// Returns mordell's own functions.
pub(super) fn functions() -> Vec<Function> {
    let aggregates = mordell_udfs::aggregates();
    let [of_values, of_tables] = mordell_udfs::manual();
    let entries =
        of_values.iter().map(|it| (it, false)).chain(of_tables.iter().map(|it| (it, true)));
    let function = |(oid, (&entry, gives_rows)): (i32, (&Entry, bool))| {
        let is_aggregate = aggregates.iter().any(|it| it.name() == entry.name());
        Function { oid, entry, is_aggregate, gives_rows }
    };
    (FIRST_FUNCTION_OID..).zip(entries).map(function).collect()
}
