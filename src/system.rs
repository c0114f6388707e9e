//! The tables of the schema `system`, which describe the warehouse.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{
    ArrayRef, Float64Array, Int64Array, ListBuilder, RecordBatch, StringArray, StringBuilder,
    TimestampSecondArray,
};
use datafusion::catalog::{MemTable, SchemaProvider, TableProvider};
use datafusion::common::Result;
use mordell_udfs::Context;

type Columns = Vec<(&'static str, ArrayRef)>;
type Describe = fn(&Context) -> Columns;

const TABLES: [(&str, Describe); 2] = [("files", files), ("models", models)];

#[derive(Debug)]
pub(crate) struct Tables(pub Context);

#[async_trait]
impl SchemaProvider for Tables {
    fn table_names(&self) -> Vec<String> {
        TABLES.map(|(name, _)| name.into()).into()
    }

    fn table_exist(&self, name: &str) -> bool {
        TABLES.iter().any(|(known, _)| *known == name)
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let Some((_, columns)) = TABLES.iter().find(|(known, _)| *known == name) else {
            return Ok(None);
        };
        let rows = RecordBatch::try_from_iter(columns(&self.0))?;
        Ok(Some(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)))
    }
}

fn files(context: &Context) -> Columns {
    let tables = context.manifest.tables.iter();
    let files: Vec<_> =
        tables.flat_map(|(name, table)| table.files.iter().map(move |file| (name, file))).collect();
    vec![
        ("table_name", texts(files.iter().map(|(name, _)| name))),
        ("path", texts(files.iter().map(|(_, file)| context.warehouse.place(&file.path)))),
        ("row_count", counts(files.iter().map(|(_, file)| file.rows))),
        ("bytes", counts(files.iter().map(|(_, file)| file.bytes))),
    ]
}

fn models(context: &Context) -> Columns {
    let models = || context.manifest.models.values();
    let mut features = ListBuilder::new(StringBuilder::new());
    models()
        .for_each(|model| features.append_value(model.features.iter().map(|(sql, _)| Some(sql))));
    let times =
        TimestampSecondArray::from_iter_values(models().map(|model| model.trained_at.timestamp()));
    vec![
        ("name", texts(context.manifest.models.keys())),
        ("kind", texts(models().map(|model| &model.kind))),
        ("label", texts(models().map(|model| &model.label))),
        ("features", Arc::new(features.finish())),
        ("options", texts(models().map(|model| model.options.to_string()))),
        ("training_rows", counts(models().map(|model| model.training_rows))),
        ("validation_rows", counts(models().map(|model| model.validation_rows))),
        (
            "validation_mcc",
            Arc::new(Float64Array::from_iter(models().map(|model| model.validation_mcc))),
        ),
        ("trained_at", Arc::new(times.with_timezone_utc())),
    ]
}

fn texts(cells: impl Iterator<Item: AsRef<str>>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(cells))
}

fn counts(cells: impl Iterator<Item = u64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(cells.map(|count| count as i64)))
}
