//! Formats rows as CSV or JSON text, for `COPY` and for the program's output.
//!
//! Every float is written with the digits that read back as the same float.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::writer::{
    Encoder, EncoderFactory, EncoderOptions, LineDelimited, NullableEncoder, WriterBuilder,
};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;
use mordell_catalog::EXACT;
use mordell_formats::needs_quotes;

/// The cells of one row as text. A NULL is `None`.
pub(crate) type Cells = Vec<Option<String>>;

/// The destination of formatted text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The text goes to standard output.
    Display,
    /// The text goes to a file. Every value must read back unchanged, even text that looks like a
    /// number.
    File,
}

/// Returns the cells of each row.
pub(crate) fn cells(batch: &RecordBatch) -> Result<Vec<Cells>> {
    let options = FormatOptions::new().with_null("NULL").with_display_error(false);
    let mut rows = vec![Vec::new(); batch.num_rows()];
    for column in batch.columns() {
        let formatter = ArrayFormatter::try_new(column, &options)?;
        let nulls = column.logical_nulls();
        for (row, cells) in rows.iter_mut().enumerate() {
            let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            cells.push(is_valid.then(|| formatter.value(row).try_to_string()).transpose()?);
        }
    }
    Ok(rows)
}

/// The options for writing CSV.
#[derive(Clone, Copy)]
pub(crate) struct Csv {
    pub delimiter: char,
    pub purpose: Purpose,
}

impl Csv {
    /// Returns the line of column names.
    pub fn header(self, schema: &Schema) -> String {
        self.line(
            schema.fields().iter().map(|field| self.cell(field.name().clone(), &DataType::Null)),
        )
    }

    /// Returns a line for each row. NULL is an empty cell, so empty text is quoted.
    pub fn lines(self, batch: &RecordBatch) -> Result<String> {
        let cell = |(cell, field): (Option<String>, &Arc<Field>)| {
            cell.map_or(String::new(), |text| self.cell(text, field.data_type()))
        };
        let line =
            |row: Cells| self.line(row.into_iter().zip(batch.schema_ref().fields()).map(cell));
        Ok(cells(batch)?.into_iter().map(line).collect())
    }

    fn line(self, cells: impl Iterator<Item = String>) -> String {
        Vec::from_iter(cells).join(&self.delimiter.to_string()) + "\n"
    }

    fn cell(self, text: String, data_type: &DataType) -> String {
        let is_for_file = self.purpose == Purpose::File;
        let text = if is_for_file && data_type.is_floating() { with_point(text) } else { text };
        let must_stay_text = is_for_file && data_type.is_string() && *data_type != EXACT;
        if text.is_empty()
            || text.contains([self.delimiter, '"', '\n', '\r'])
            || must_stay_text && needs_quotes(&text)
        {
            return format!("\"{}\"", text.replace('"', "\"\""));
        }
        text
    }
}

/// Returns a line with a JSON object for each row. A repeated column name gets a `_` at its end.
pub(crate) fn json_lines(batch: &RecordBatch, purpose: Purpose) -> Result<String> {
    let mut taken = HashSet::new();
    let distinct = |field: &Arc<Field>| {
        let mut name = field.name().clone();
        while !taken.insert(name.clone()) {
            name.push('_');
        }
        Field::new(name, field.data_type().clone(), true)
    };
    let schema = Schema::new(batch.schema_ref().fields().iter().map(distinct).collect::<Fields>());
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    let batch =
        RecordBatch::try_new_with_options(schema.into(), batch.columns().to_vec(), &options)?;
    let mut builder = WriterBuilder::new().with_explicit_nulls(true);
    if purpose == Purpose::File {
        builder = builder.with_encoder_factory(Arc::new(NamedFloats));
    }
    let mut writer = builder.build::<_, LineDelimited>(Vec::new());
    writer.write(&batch)?;
    Ok(String::from_utf8_lossy(&writer.into_inner()).into_owned())
}

/// An encoder factory that writes NaN and the infinities as strings. JSON has no number for them,
/// and Arrow would write them as null.
#[derive(Debug)]
struct NamedFloats;

struct FloatEncoder<'a>(ArrayFormatter<'a>);

impl EncoderFactory for NamedFloats {
    fn make_default_encoder<'a>(
        &self,
        _: &'a Arc<Field>,
        array: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> std::result::Result<Option<NullableEncoder<'a>>, ArrowError> {
        if !array.data_type().is_floating() {
            return Ok(None);
        }
        let encoder = FloatEncoder(ArrayFormatter::try_new(array, &FormatOptions::new())?);
        Ok(Some(NullableEncoder::new(Box::new(encoder), array.nulls().cloned())))
    }
}

impl Encoder for FloatEncoder<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let text = self.0.value(row).to_string();
        out.extend(
            float_name(&text)
                .map_or_else(|| with_point(text.clone()), |name| format!("\"{name}\""))
                .into_bytes(),
        );
    }
}

/// Adds a decimal point to a float such as `11e1`, which would otherwise be read back as the label
/// of a curve.
fn with_point(float: String) -> String {
    if float.contains('.') { float } else { float.replacen('e', ".0e", 1) }
}

/// Returns the name that JavaScript and Postgres give to a float that is not finite, given the text
/// that Arrow prints for it.
pub(crate) fn float_name(text: &str) -> Option<&'static str> {
    match text {
        "inf" => Some("Infinity"),
        "-inf" => Some("-Infinity"),
        "NaN" => Some("NaN"),
        _ => None,
    }
}
