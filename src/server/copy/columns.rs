//! Collects the cells of `COPY … FROM STDIN` into Arrow batches, and names the place of a bad one.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BinaryArray, RecordBatch, StringArray, StringBuilder,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use mordell_arith::{Number, excerpt};
use mordell_catalog::EXACT;
use mordell_udfs::values::element_type;
use pgwire::api::Type;

use super::decode::Cells;
use crate::engine::client_statement::{CopyFormat, CopyLayout};
use crate::engine::guards::parse_list;
use crate::server::literals::text_form;
use crate::server::rows::postgres_type;

/// A batch is complete once it has this many rows or bytes.
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 16 << 20;

pub(super) struct Columns {
    columns: Vec<Column>,
    is_binary: bool,
    /// The line of each row that has been collected.
    lines: Vec<u64>,
    bytes: usize,
}

struct Column {
    field: Field,
    /// The type in which a client sends binary values.
    pg_type: Type,
    texts: StringBuilder,
}

impl Columns {
    pub fn new(schema: &Schema, layout: &CopyLayout) -> Result<Self> {
        let column = |field: &Arc<Field>| {
            let pg_type = postgres_type(field)?;
            Ok(Column { field: Field::clone(field), pg_type, texts: StringBuilder::new() })
        };
        Ok(Self {
            columns: schema.fields().iter().map(column).collect::<Result<_>>()?,
            is_binary: layout.format == CopyFormat::Binary,
            lines: Vec::new(),
            bytes: 0,
        })
    }

    /// Returns the schema of the batches.
    pub fn schema(&self) -> SchemaRef {
        let field = |Column { field, .. }: &Column| {
            Field::new(field.name(), delivered_type(field.data_type()).clone(), true)
        };
        Arc::new(Schema::new(Vec::from_iter(self.columns.iter().map(field))))
    }

    /// Returns the name of a row in messages.
    pub fn place(&self, line: u64) -> String {
        format!("{} {line} of the COPY", if self.is_binary { "row" } else { "line" })
    }

    pub fn push(&mut self, line: u64, cells: Cells) -> Result<()> {
        if cells.len() != self.columns.len() {
            let (place, width) = (self.place(line), self.columns.len());
            return exec_err!("{place}: expected {width} value(s), found {}", cells.len());
        }
        self.lines.push(line);
        for (i, cell) in cells.into_iter().enumerate() {
            let column = &self.columns[i];
            let text = match cell {
                None if column.field.is_nullable() => Ok(None),
                None => Err("it cannot be NULL".into()),
                Some(bytes) if self.is_binary => text_form(&column.pg_type, &bytes).map(Some),
                Some(bytes) => String::from_utf8(bytes).map(Some).map_err(Into::into),
            };
            let text = text.map_err(|cause| self.fault(line, i, &cause))?;
            self.bytes += text.as_ref().map_or(0, String::len);
            self.columns[i].texts.append_option(text);
        }
        Ok(())
    }

    /// Returns the rows that have been collected, if they are enough for a batch or are the last.
    pub fn take_batch(&mut self, is_last: bool) -> Result<Option<RecordBatch>> {
        if !is_last && self.lines.len() < BATCH_ROWS && self.bytes < BATCH_BYTES {
            return Ok(None);
        }
        let mut arrays = Vec::new();
        for i in 0..self.columns.len() {
            let texts = self.columns[i].texts.finish();
            let data_type = self.columns[i].field.data_type();
            if let Some(row) = first_invalid(&texts, data_type) {
                let cause =
                    format!("'{}' is not of the type {data_type}", excerpt(texts.value(row)));
                return Err(self.fault(self.lines[row], i, &cause));
            }
            arrays.push(convert(texts, data_type));
        }
        self.lines.clear();
        self.bytes = 0;
        Ok(Some(RecordBatch::try_new(self.schema(), arrays)?))
    }

    fn fault(&self, line: u64, column: usize, cause: &dyn std::fmt::Display) -> DataFusionError {
        let name = self.columns[column].field.name();
        exec_datafusion_err!("{}, column {name}: {cause}", self.place(line))
    }
}

/// Returns the type in which the engine is given a column. It converts text as `INSERT` does, but it
/// does not know Postgres's way to write bytes.
fn delivered_type(data_type: &DataType) -> &DataType {
    if *data_type == DataType::Binary { data_type } else { &DataType::Utf8 }
}

fn convert(texts: StringArray, to: &DataType) -> ArrayRef {
    match to {
        DataType::Binary => {
            Arc::new(BinaryArray::from_iter(texts.iter().map(|text| hexadecimal(text?))))
        }
        _ => Arc::new(texts),
    }
}

/// Returns the index of the first text that cannot be converted to a type.
fn first_invalid(texts: &StringArray, to: &DataType) -> Option<usize> {
    let find = |is_valid: &dyn Fn(&str) -> bool| {
        texts.iter().position(|text| text.is_some_and(|text| !is_valid(text)))
    };
    match (to, element_type(to)) {
        (&EXACT, _) => find(&|text| text.parse::<Number>().is_ok()),
        (DataType::Binary, _) => find(&|text| hexadecimal(text).is_some()),
        (_, Some(element)) => find(&|text| {
            parse_list(text).is_some_and(|it| first_invalid(&it.into(), element).is_none())
        }),
        _ => {
            let values = cast(texts, to).ok()?;
            let has_failed = |&row: &usize| texts.is_valid(row) && values.is_null(row);
            (values.null_count() > texts.null_count()).then(|| (0..texts.len()).find(has_failed))?
        }
    }
}

/// Reads bytes that are written as `\x00ff`.
fn hexadecimal(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair[0])? * 16 + digit(*pair.get(1)?)?) as u8);
    text.strip_prefix("\\x")?.as_bytes().chunks(2).map(byte).collect()
}
