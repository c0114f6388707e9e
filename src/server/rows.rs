//! Arrow batches as Postgres rows.

use std::sync::Arc;

use arrow_pg::datatypes::field_into_pg_type;
use arrow_pg::encoder::encode_value;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, SchemaRef, TimeUnit};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::{Result, exec_err};
use datafusion::execution::SendableRecordBatchStream;
use mordell_udfs::external;
use pgwire::api::Type;
use pgwire::api::results::{DataRowEncoder, FieldFormat, FieldInfo};
use pgwire::messages::PgWireBackendMessage;
use pgwire::messages::data::{DataRow, RowDescription};

use super::numeric;

/// A result on its way to a client.
pub(super) struct Rows {
    pub stream: SendableRecordBatchStream,
    /// Each column in a type that the encoder has a faithful form for.
    plain: Vec<FieldRef>,
    fields: Arc<Vec<FieldInfo>>,
    columns: Vec<ArrayRef>,
    /// The rows of `columns` that have not been sent.
    unsent: std::ops::Range<usize>,
}

impl Rows {
    /// If the client has been told of some columns already, the rows take their types.
    pub fn new(
        stream: SendableRecordBatchStream,
        described: Option<SchemaRef>,
        formats: &[i16],
    ) -> Result<Self> {
        let schema = described.unwrap_or_else(|| stream.schema());
        if schema.fields().len() != stream.schema().fields().len() {
            return exec_err!("the statement's columns have changed since it was prepared");
        }
        let (plain, fields) = fields(&schema, formats)?.into_iter().unzip();
        Ok(Self { stream, plain, fields: Arc::new(fields), columns: Vec::new(), unsent: 0..0 })
    }

    pub fn describe(schema: &SchemaRef) -> Result<PgWireBackendMessage> {
        Ok(description(fields(schema, &[])?.iter().map(|(_, field)| field)))
    }

    pub fn description(&self) -> PgWireBackendMessage {
        description(self.fields.iter())
    }

    pub fn load(&mut self, batch: &RecordBatch) -> Result<()> {
        let column = |(column, field): (&ArrayRef, &FieldRef)| -> Result<ArrayRef> {
            let (from, to) = (column.data_type(), field.data_type());
            if from.is_nested() && *to == DataType::Utf8 {
                let texts =
                    ArrayFormatter::try_new(column, &FormatOptions::new().with_null("NULL"))?;
                let cells = (0..column.len())
                    .map(|i| column.is_valid(i).then(|| texts.value(i).to_string()));
                return Ok(Arc::new(StringArray::from_iter(cells)));
            } else if from.is_floating() && to.is_integer() {
                return exec_err!(
                    "the type of {} has changed since the statement was prepared",
                    field.name()
                );
            }
            Ok(cast_with_options(column, to, &CastOptions { safe: false, ..<_>::default() })?)
        };
        self.columns =
            batch.columns().iter().zip(&self.plain).map(column).collect::<Result<_>>()?;
        self.unsent = 0..batch.num_rows();
        Ok(())
    }

    /// The next row of the batch that was loaded.
    pub fn next_row(&mut self) -> Result<Option<DataRow>> {
        let Some(row) = self.unsent.next() else { return Ok(None) };
        let mut encoder = DataRowEncoder::new(Arc::clone(&self.fields));
        for ((column, plain), field) in self.columns.iter().zip(&self.plain).zip(&*self.fields) {
            let digits = || column.is_valid(row).then(|| column.as_string::<i32>().value(row));
            let encoded = match (field.datatype(), field.format()) {
                (&Type::NUMERIC, FieldFormat::Text) => encoder.encode_field(&digits()),
                (&Type::NUMERIC, _) => encoder.encode_field(&digits().map(numeric::encode)),
                _ => encode_value(&mut encoder, column, row, plain, field),
            };
            encoded.map_err(external)?;
        }
        Ok(Some(encoder.take_row()))
    }
}

fn description<'a>(fields: impl Iterator<Item = &'a FieldInfo>) -> PgWireBackendMessage {
    PgWireBackendMessage::RowDescription(RowDescription::new(fields.map(Into::into).collect()))
}

fn fields(schema: &SchemaRef, formats: &[i16]) -> Result<Vec<(FieldRef, FieldInfo)>> {
    let field = |(i, field): (usize, &FieldRef)| {
        let plain = Arc::new(Field::clone(field).with_data_type(plain(field.data_type())));
        // The encoder's own NUMERIC stops at 28 digits, so these travel as their text.
        let kind = if field.data_type().is_decimal() {
            Type::NUMERIC
        } else {
            field_into_pg_type(&plain).map_err(external)?
        };
        let format = FieldFormat::from(formats.get(i).or(formats.first()).copied().unwrap_or(0));
        Ok((plain, FieldInfo::new(field.name().replace('\0', ""), None, None, kind, format)))
    };
    schema.fields().iter().enumerate().map(field).collect()
}

fn plain(data_type: &DataType) -> DataType {
    use DataType::*;
    match data_type {
        Boolean | Int16 | Int32 | Int64 | Float32 | Float64 | Date32 | Binary => data_type.clone(),
        Int8 | UInt8 => Int16,
        UInt16 | UInt32 | UInt64 => Int64,
        Timestamp(_, zone) => Timestamp(TimeUnit::Microsecond, zone.clone()),
        Dictionary(_, values) => plain(values),
        List(element) | LargeList(element) | FixedSizeList(element, _)
            if !element.data_type().is_nested() =>
        {
            List(Arc::new(Field::new_list_field(plain(element.data_type()), true)))
        }
        _ => Utf8,
    }
}
