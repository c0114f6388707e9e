//! Encodes Arrow batches as Postgres rows.

use std::sync::Arc;

use arrow_pg::datatypes::field_into_pg_type;
use arrow_pg::encoder::encode_value;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, RecordBatch, StringArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, SchemaRef, TimeUnit};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use mordell_udfs::external;
use pgwire::api::Type;
use pgwire::api::results::{DataRowEncoder, FieldFormat, FieldInfo};
use pgwire::messages::PgWireBackendMessage;
use pgwire::messages::data::{DataRow, RowDescription};

use super::numeric;
use crate::engine::text_rows::float_name;

/// The error for a prepared statement whose columns differ from those described to its client.
///
/// The message starts with Postgres's own words, which some drivers look for.
#[derive(Debug, thiserror::Error)]
#[error("cached plan must not change result type: {0}; prepare the statement again")]
pub(super) struct ChangedColumns(String);

/// A query's result while it is being sent to a client.
pub(super) struct ResultRows {
    /// The batches that have not been loaded yet, until they end.
    pub stream: Option<SendableRecordBatchStream>,
    /// The columns as the client knows them.
    pub schema: SchemaRef,
    fields: Arc<Vec<FieldInfo>>,
    batch: RecordBatch,
    /// The columns of the current batch, each cast to a type that the encoder represents
    /// faithfully.
    columns: Vec<(ArrayRef, Field)>,
    /// The rows of `columns` that have not been sent.
    unsent: std::ops::Range<usize>,
}

impl ResultRows {
    /// Prepares to send a stream of rows. If columns have already been `described` to the client,
    /// the rows are converted to their types.
    pub fn new(
        stream: SendableRecordBatchStream,
        described: Option<SchemaRef>,
        formats: &[i16],
    ) -> Result<Self> {
        let schema = described.unwrap_or_else(|| stream.schema());
        let actual = stream.schema();
        let is_renamed =
            |(a, b): (&FieldRef, &FieldRef)| a.name() != b.name() && is_stable_name(a.name());
        if schema.fields().len() != actual.fields().len()
            || schema.fields().iter().zip(actual.fields()).any(is_renamed)
        {
            return Err(external(ChangedColumns("the statement has other columns now".into())));
        }
        let fields = fields(&schema, formats)?;
        Ok(Self {
            stream: Some(stream),
            schema,
            fields: Arc::new(fields),
            batch: RecordBatch::new_empty(actual),
            columns: Vec::new(),
            unsent: 0..0,
        })
    }

    /// Chooses the formats of the rows that have not been sent.
    pub fn set_formats(&mut self, formats: &[i16]) -> Result<()> {
        let fields = fields(&self.schema, formats)?;
        if fields.iter().map(FieldInfo::format).eq(self.fields.iter().map(FieldInfo::format)) {
            return Ok(());
        }
        self.fields = Arc::new(fields);
        self.load(self.batch.slice(self.unsent.start, self.unsent.len()))
    }

    /// Returns the RowDescription message for a schema, with every column in text format.
    pub fn describe(schema: &SchemaRef) -> Result<PgWireBackendMessage> {
        Ok(description(fields(schema, &[])?.iter()))
    }

    /// Returns the RowDescription message for these rows, in the formats that the client chose.
    pub fn description(&self) -> PgWireBackendMessage {
        description(self.fields.iter())
    }

    /// Makes a batch the current one, and converts its columns to the types that the client
    /// expects.
    pub fn load(&mut self, batch: RecordBatch) -> Result<()> {
        let column = |((column, described), field): ((&ArrayRef, &FieldRef), &FieldInfo)| {
            let found = column.data_type();
            let described = described.data_type();
            let is_numeric = found.is_integer() || found.is_decimal();
            let encodable = to_encodable(column, &encodable_type(found))?;
            let sent = match *field.datatype() {
                Type::NUMERIC if is_numeric => cast(column, &DataType::Utf8).ok(),
                Type::NUMERIC => cast(&encodable, &DataType::Utf8).ok().filter(are_decimals),
                _ if encodable.data_type() == &encodable_type(described) => Some(encodable),
                _ => cast_losslessly(column, &encodable_type(described)),
            };
            let sent = sent.ok_or_else(|| {
                external(ChangedColumns(format!(
                    "{} was {described} and is {found} now",
                    field.name()
                )))
            })?;
            let sent =
                if field.format() == FieldFormat::Text { format_floats(sent)? } else { sent };
            let arrow_field = Field::new(field.name(), sent.data_type().clone(), true);
            Ok((sent, arrow_field))
        };
        let columns = batch.columns().iter().zip(self.schema.fields()).zip(&*self.fields);
        self.columns = columns.map(column).collect::<Result<_>>()?;
        self.unsent = 0..batch.num_rows();
        self.batch = batch;
        Ok(())
    }

    /// Encodes the next row of the current batch. Returns `None` at the end of the batch.
    pub fn next_row(&mut self) -> Result<Option<DataRow>> {
        let Some(row) = self.unsent.next() else { return Ok(None) };
        let mut encoder = DataRowEncoder::new(Arc::clone(&self.fields));
        for ((column, arrow_field), field) in self.columns.iter().zip(&*self.fields) {
            let digits = || column.is_valid(row).then(|| column.as_string::<i32>().value(row));
            let encoded = match (field.datatype(), field.format()) {
                (&Type::NUMERIC, FieldFormat::Text) => encoder.encode_field(&digits()),
                (&Type::NUMERIC, _) => encoder.encode_field(&digits().map(numeric::encode)),
                _ => encode_value(&mut encoder, column, row, arrow_field, field),
            };
            encoded.map_err(external)?;
        }
        Ok(Some(encoder.take_row()))
    }
}

/// Returns whether a column's name is independent of the parameter values. A computed column is
/// named after its expression, which may contain them.
fn is_stable_name(name: &str) -> bool {
    name.starts_with(char::is_alphabetic)
        && name.chars().all(|c| c.is_alphanumeric() || c == '_')
        && !["true", "false", "NULL"].contains(&name)
}

fn cast(column: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(column, to, &CastOptions { safe: false, ..<_>::default() })?)
}

/// Casts a column to a type from `encodable_type`, which for a nested value may be its text.
fn to_encodable(column: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if !column.data_type().is_nested() || *to != DataType::Utf8 {
        return cast(column, to);
    }
    let texts = ArrayFormatter::try_new(column, &FormatOptions::new().with_null("NULL"))?;
    let cells = (0..column.len()).map(|i| column.is_valid(i).then(|| texts.value(i).to_string()));
    Ok(Arc::new(StringArray::from_iter(cells)))
}

/// Casts a column to another type, or returns `None` if that would change any value.
fn cast_losslessly(column: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    let converted = to_encodable(column, to).ok()?;
    let is_same = *to == DataType::Utf8
        || column.data_type().is_null()
        || cast(&converted, column.data_type()).is_ok_and(|back| back.as_ref() == column.as_ref());
    is_same.then_some(converted)
}

fn are_decimals(texts: &ArrayRef) -> bool {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let is_decimal =
        |text: &str| text.strip_prefix('-').unwrap_or(text).splitn(2, '.').all(is_digits);
    texts.as_string::<i32>().iter().flatten().all(is_decimal)
}

/// Converts floats, and lists of floats, to the text that the shell prints, but with Postgres's
/// names for the infinities. Any other column is returned unchanged.
fn format_floats(column: ArrayRef) -> Result<ArrayRef> {
    if let Some(list) = column.as_list_opt::<i32>().filter(|list| list.value_type().is_floating()) {
        let (_, offsets, values, nulls) = list.clone().into_parts();
        let element = Arc::new(Field::new_list_field(DataType::Utf8, true));
        return Ok(Arc::new(ListArray::new(element, offsets, format_floats(values)?, nulls)));
    } else if !column.data_type().is_floating() {
        return Ok(column);
    }
    let texts = cast(&column, &DataType::Utf8)?;
    let cells = texts
        .as_string::<i32>()
        .iter()
        .map(|cell| cell.map(|text| float_name(text).unwrap_or(text)));
    Ok(Arc::new(StringArray::from_iter(cells)))
}

fn description<'a>(fields: impl Iterator<Item = &'a FieldInfo>) -> PgWireBackendMessage {
    PgWireBackendMessage::RowDescription(RowDescription::new(fields.map(Into::into).collect()))
}

fn fields(schema: &SchemaRef, formats: &[i16]) -> Result<Vec<FieldInfo>> {
    let field = |(i, field): (usize, &FieldRef)| {
        let pg_type = postgres_type(field)?;
        let format = FieldFormat::from(formats.get(i).or(formats.first()).copied().unwrap_or(0));
        Ok(FieldInfo::new(field.name().replace('\0', ""), None, None, pg_type, format))
    };
    schema.fields().iter().enumerate().map(field).collect()
}

/// Returns the type in which a column is sent.
pub(super) fn postgres_type(field: &Field) -> Result<Type> {
    // The encoder's own NUMERIC is limited to 28 digits, so decimals are cast to text, and `next_row`
    // encodes them from that.
    if field.data_type().is_decimal() {
        return Ok(Type::NUMERIC);
    }
    let encodable = field.clone().with_data_type(encodable_type(field.data_type()));
    field_into_pg_type(&Arc::new(encodable)).map_err(external)
}

/// Returns the Arrow type in which a column is given to the encoder. It is text for every type that
/// the encoder does not represent faithfully.
fn encodable_type(data_type: &DataType) -> DataType {
    use DataType::*;
    match data_type {
        Boolean | Int16 | Int32 | Int64 | Float32 | Float64 | Date32 | Binary => data_type.clone(),
        Int8 | UInt8 => Int16,
        UInt16 | UInt32 | UInt64 => Int64,
        Timestamp(_, zone) => Timestamp(TimeUnit::Microsecond, zone.clone()),
        Dictionary(_, values) => encodable_type(values),
        List(element) | LargeList(element) | FixedSizeList(element, _)
            if !element.data_type().is_nested() =>
        {
            List(Arc::new(Field::new_list_field(encodable_type(element.data_type()), true)))
        }
        _ => Utf8,
    }
}
