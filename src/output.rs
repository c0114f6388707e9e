//! Rows as text. Every float is printed with the digits that read back as the same float.

use std::collections::HashSet;
use std::sync::Arc;

use clap::ValueEnum;
use datafusion::arrow::array::{Array, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::writer::{
    Encoder, EncoderFactory, EncoderOptions, LineDelimited, NullableEncoder, WriterBuilder,
};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;
use mordell_catalog::EXACT;
use mordell_formats::needs_quotes;

use crate::changes::rows_in_words;

/// A table is held until its widths are known. After this many rows or cells, they stay as they are.
const ROWS_TO_MEASURE: usize = 10_000;
const CELLS_TO_MEASURE: usize = 500_000;

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
    #[default]
    Table,
    Csv,
    Tsv,
    Json,
    Ndjson,
}

/// Turns one result into text, a batch at a time.
pub(crate) struct Printer {
    format: Format,
    /// With distinct names, as a JSON object needs them.
    schema: SchemaRef,
    rows: usize,
    /// The rows beyond these are only counted.
    max_rows: usize,
    /// The lines that have not been given out, from the header on. NULL is `None`.
    held: Vec<Vec<Option<String>>>,
    /// Of a table's columns, once they are settled.
    widths: Option<Vec<usize>>,
    /// Of CSV.
    delimiter: char,
    /// Whether every value must read back unchanged, even text that looks like a number.
    is_for_file: bool,
}

impl Printer {
    /// `max_rows` cuts a table, and no other format.
    pub fn new(format: Format, schema: &Schema, max_rows: Option<usize>) -> Self {
        let max_rows = max_rows.filter(|_| format == Format::Table).unwrap_or(usize::MAX);
        let mut taken = HashSet::new();
        let distinct = |field: &Arc<Field>| {
            let mut name = field.name().clone();
            while !taken.insert(name.clone()) {
                name.push('_');
            }
            Field::new(name, field.data_type().clone(), true)
        };
        let header = schema.fields().iter().map(|field| Some(field.name().clone())).collect();
        let schema =
            Arc::new(Schema::new(schema.fields().iter().map(distinct).collect::<Vec<_>>()));
        Self {
            format,
            schema,
            rows: 0,
            max_rows,
            held: vec![header],
            widths: None,
            delimiter: ',',
            is_for_file: false,
        }
    }

    /// For a file that reads back unchanged.
    pub fn for_file(format: Format, schema: &Schema, delimiter: char, has_header: bool) -> Self {
        let mut printer = Self { delimiter, is_for_file: true, ..Self::new(format, schema, None) };
        printer.held.retain(|_| has_header);
        printer
    }

    pub fn row_count(&self) -> usize {
        self.rows
    }

    /// The text that can be printed once these rows are known.
    pub fn rows(&mut self, batch: &RecordBatch) -> Result<String> {
        let before = self.rows;
        self.rows += batch.num_rows();
        let batch = &batch.slice(0, batch.num_rows().min(self.max_rows.saturating_sub(before)));
        if matches!(self.format, Format::Json | Format::Ndjson) {
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            let batch = RecordBatch::try_new_with_options(
                Arc::clone(&self.schema),
                batch.columns().to_vec(),
                &options,
            )?;
            let mut builder = WriterBuilder::new().with_explicit_nulls(true);
            if self.is_for_file {
                builder = builder.with_encoder_factory(Arc::new(NamedFloats));
            }
            let mut writer = builder.build::<_, LineDelimited>(Vec::new());
            writer.write(&batch)?;
            let lines = String::from_utf8_lossy(&writer.into_inner()).into_owned();
            let element =
                |(i, line): (usize, &str)| [if i == 0 { "[\n" } else { ",\n" }, line].concat();
            return Ok(if self.format == Format::Json {
                (before..).zip(lines.lines()).map(element).collect()
            } else {
                lines
            });
        }
        let options = FormatOptions::new().with_null("NULL").with_display_error(false);
        let mut lines = vec![Vec::new(); batch.num_rows()];
        for column in batch.columns() {
            let (formatter, nulls) =
                (ArrayFormatter::try_new(column, &options)?, column.logical_nulls());
            for (row, line) in lines.iter_mut().enumerate() {
                let is_valid = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
                line.push(is_valid.then(|| formatter.value(row).try_to_string()).transpose()?);
            }
        }
        let names = self.schema.fields().iter().map(|field| field.name());
        if self.format == Format::Table && names.eq(["plan_type", "plan"]) {
            lines = lines.into_iter().flat_map(unfold_plan).collect();
        }
        self.held.extend(lines);
        let is_measured =
            self.rows >= ROWS_TO_MEASURE || self.rows * batch.num_columns() >= CELLS_TO_MEASURE;
        Ok(if self.format == Format::Table && !is_measured {
            String::new()
        } else {
            self.release()
        })
    }

    /// The text that ends the result.
    pub fn finish(mut self) -> impl Iterator<Item = String> {
        let pieces = match self.format {
            Format::Table => {
                let cut = if self.rows > self.max_rows {
                    format!(", the first {} shown; \\rows N shows more", self.max_rows)
                } else {
                    String::new()
                };
                vec![self.release(), format!("({}{cut})\n", rows_in_words(self.rows as u64))]
            }
            Format::Csv | Format::Tsv => vec![self.release()],
            Format::Json => vec![if self.rows == 0 { "[]\n" } else { "\n]\n" }.into()],
            Format::Ndjson => Vec::new(),
        };
        pieces.into_iter()
    }

    fn release(&mut self) -> String {
        let separator = match self.format {
            Format::Csv => &self.delimiter.to_string(),
            Format::Tsv => "\t",
            _ => " | ",
        };
        let cell = |(cell, field): (Option<String>, &Arc<Field>)| match self.format {
            Format::Csv if self.is_for_file && field.data_type().is_floating() => {
                csv_cell(cell.map(with_point), self.delimiter, false)
            }
            Format::Csv => {
                let is_text = self.is_for_file
                    && field.data_type().is_string()
                    && *field.data_type() != EXACT;
                csv_cell(cell, self.delimiter, is_text)
            }
            Format::Tsv => tsv_cell(cell),
            _ => table_cell(cell),
        };
        let line = |line: Vec<_>| line.into_iter().zip(self.schema.fields()).map(cell).collect();
        let mut lines: Vec<Vec<String>> = self.held.drain(..).map(line).collect();
        let mut rule = None;
        if self.format == Format::Table {
            let widths = self.widths.get_or_insert_with(|| {
                let width =
                    |i: usize| lines.iter().map(|line| line[i].chars().count()).max().unwrap_or(0);
                let widths: Vec<usize> = (0..self.schema.fields().len()).map(width).collect();
                rule = Some(
                    widths.iter().map(|&width| "-".repeat(width)).collect::<Vec<_>>().join("-+-"),
                );
                widths
            });
            for line in &mut lines {
                for (i, (cell, field)) in line.iter_mut().zip(self.schema.fields()).enumerate() {
                    let padding = " ".repeat(widths[i].saturating_sub(cell.chars().count()));
                    if field.data_type().is_numeric() {
                        cell.insert_str(0, &padding);
                    } else if i + 1 < widths.len() {
                        cell.push_str(&padding);
                    }
                }
            }
        }
        let mut lines = lines.iter().map(|line| line.join(separator));
        lines.next().into_iter().chain(rule).chain(lines).map(|line| line + "\n").collect()
    }
}

/// NULL is an empty cell, so empty text is quoted.
fn csv_cell(cell: Option<String>, delimiter: char, marks_text: bool) -> String {
    match cell {
        Some(text)
            if text.is_empty()
                || text.contains([delimiter, '"', '\n', '\r'])
                || marks_text && needs_quotes(&text) =>
        {
            format!("\"{}\"", text.replace('"', "\"\""))
        }
        cell => cell.unwrap_or_default(),
    }
}

fn tsv_cell(cell: Option<String>) -> String {
    cell.unwrap_or_default()
        .replace('\\', "\\\\")
        .replace('\t', "\\t")
        .replace('\n', "\\n")
        .replace('\r', "\\r")
}

/// A row of `EXPLAIN`, as a line for each line of its plan.
fn unfold_plan(mut row: Vec<Option<String>>) -> Vec<Vec<Option<String>>> {
    let Some(plan) = row[1].clone().filter(|plan| !plan.is_empty()) else { return vec![row] };
    plan.lines().map(|line| vec![row[0].replace(String::new()), Some(line.into())]).collect()
}

/// Control characters are spelt out, so that stored text cannot steer the terminal.
fn table_cell(cell: Option<String>) -> String {
    let visible =
        |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    cell.map_or("NULL".into(), |text| {
        if text.contains(char::is_control) { text.chars().map(visible).collect() } else { text }
    })
}

/// JSON has no number for NaN or an infinity, and Arrow would write them as null. They become text.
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

/// Without a point, a float such as `11e1` would be read back as a label.
fn with_point(float: String) -> String {
    if float.contains('.') { float } else { float.replacen('e', ".0e", 1) }
}

/// What JavaScript and Postgres call a float that is not finite, from the text that Arrow prints for it.
pub(crate) fn float_name(text: &str) -> Option<&'static str> {
    match text {
        "inf" => Some("Infinity"),
        "-inf" => Some("-Infinity"),
        "NaN" => Some("NaN"),
        _ => None,
    }
}
