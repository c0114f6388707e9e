//! Supplies the tables of `pg_catalog` that describe a warehouse: its relations, columns and
//! functions. The other tables are those of `datafusion_pg_catalog`.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{MemTable, SchemaProvider, TableProvider};
use datafusion::common::{Result, ScalarValue};
use mordell_udfs::values::list_of;

use super::empty::EMPTY_CATALOGS;
use super::objects::{CATALOG_OID, Objects, PUBLIC_OID, Relation, functions};
use crate::engine::namespace::SCHEMA;
use crate::server::rows::postgres_type;

/// The oid of the role that owns everything.
const OWNER_OID: i32 = 10;

/// The values of some of a row's columns, by name.
type Row = Vec<(&'static str, ScalarValue)>;

/// The schema `pg_catalog` for one query.
#[derive(Debug)]
pub(super) struct Tables {
    pub standard: Arc<dyn SchemaProvider>,
    pub objects: Arc<Objects>,
    pub cursors: Vec<String>,
}

#[async_trait]
impl SchemaProvider for Tables {
    fn table_names(&self) -> Vec<String> {
        self.standard.table_names()
    }

    fn table_exist(&self, name: &str) -> bool {
        self.standard.table_exist(name)
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if name == "pg_cursors" {
            let names: ArrayRef = Arc::new(StringArray::from(self.cursors.clone()));
            return table_of(RecordBatch::try_from_iter([("name", names)])?).map(Some);
        }
        let Some(standard) = self.standard.table(name).await? else { return Ok(None) };
        let relations = self.objects.relations.iter();
        // The standard tables give the type text to their lists of privileges.
        let list = |name: &str| Arc::new(Field::new(name, list_of(DataType::Utf8), true));
        let corrected =
            |it: &Arc<Field>| if it.name().ends_with("acl") { list(it.name()) } else { it.clone() };
        let mut fields = Vec::from_iter(standard.schema().fields().iter().map(corrected));
        let rows = match name {
            "pg_attribute" => relations.map(attributes).collect::<Result<Vec<_>>>()?.concat(),
            "pg_class" => {
                fields.extend(["reloptions", "relacl"].map(list));
                relations.map(class).collect()
            }
            "pg_namespace" => {
                vec![namespace(CATALOG_OID, "pg_catalog"), namespace(PUBLIC_OID, SCHEMA)]
            }
            "pg_proc" => procedures(),
            _ if EMPTY_CATALOGS.contains(&name) => Vec::new(),
            _ => return Ok(Some(standard)),
        };
        table_of(batch(Arc::new(Schema::new(fields)), &rows)?).map(Some)
    }
}

fn table_of(batch: RecordBatch) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(MemTable::try_new(batch.schema(), vec![vec![batch]])?))
}

fn namespace(oid: i32, name: &str) -> Row {
    vec![("oid", oid.into()), ("nspname", name.into()), ("nspowner", OWNER_OID.into())]
}

fn class(relation: &Relation) -> Row {
    vec![
        ("oid", relation.oid.into()),
        ("relname", relation.name.as_str().into()),
        ("relnamespace", relation.namespace.into()),
        ("relowner", OWNER_OID.into()),
        ("reloftype", 0.into()),
        ("relkind", relation.kind.into()),
        ("relpersistence", if relation.is_temporary { "t" } else { "p" }.into()),
        ("reltuples", relation.rows.map_or(-1.0, |rows| rows as f64).into()),
        ("relnatts", (relation.columns.fields().len() as i32).into()),
        ("relispopulated", true.into()),
        ("relreplident", "d".into()),
    ]
}

/// Returns a row for each column, with the type in which a query sends it.
fn attributes(relation: &Relation) -> Result<Vec<Row>> {
    let attribute = |(number, field): (i32, &Arc<Field>)| {
        // Postgres packs the precision and the scale of a NUMERIC into one number.
        let modifier = match *field.data_type() {
            DataType::Decimal128(precision, scale @ 0..)
            | DataType::Decimal256(precision, scale @ 0..) => {
                (i32::from(precision) << 16) + i32::from(scale) + 4
            }
            _ => -1,
        };
        Ok(vec![
            ("attrelid", relation.oid.into()),
            ("attname", field.name().as_str().into()),
            ("attnum", number.into()),
            ("atttypid", postgres_type(field)?.oid().into()),
            ("atttypmod", modifier.into()),
            ("attlen", field.data_type().primitive_width().map_or(-1, |it| it as i32).into()),
            ("attnotnull", (!field.is_nullable()).into()),
            ("attstattarget", (-1).into()),
            ("attstorage", "p".into()),
            ("attislocal", true.into()),
        ])
    };
    (1..).zip(relation.columns.fields()).map(attribute).collect()
}

fn procedures() -> Vec<Row> {
    let procedure = |function: &super::objects::Function| {
        vec![
            ("oid", function.oid.into()),
            ("proname", function.entry.name().into()),
            ("pronamespace", PUBLIC_OID.into()),
            ("proowner", OWNER_OID.into()),
            ("prokind", if function.is_aggregate { "a" } else { "f" }.into()),
            ("proretset", function.gives_rows.into()),
        ]
    };
    functions().iter().map(procedure).collect()
}

/// Returns the rows as a batch. A value that a row does not give is NULL where that is allowed, and
/// otherwise 0, false or empty.
fn batch(schema: SchemaRef, rows: &[Row]) -> Result<RecordBatch> {
    if rows.is_empty() {
        return Ok(RecordBatch::new_empty(schema));
    }
    let column = |field: &Arc<Field>| {
        let given = |row: &Row| Some(row.iter().find(|(name, _)| name == field.name())?.1.clone());
        let values = match rows.iter().map(given).collect::<Option<Vec<_>>>() {
            Some(values) => ScalarValue::iter_to_array(values)?,
            None if field.is_nullable() => ScalarValue::Null.to_array_of_size(rows.len())?,
            None => ScalarValue::new_default(field.data_type())?.to_array_of_size(rows.len())?,
        };
        Ok(datafusion::arrow::compute::cast(&values, field.data_type())?)
    };
    let columns = schema.fields().iter().map(column).collect::<Result<_>>()?;
    Ok(RecordBatch::try_new(schema, columns)?)
}
