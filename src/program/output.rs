//! Rows as text. Every float is printed with the digits that read back as the same float.

use std::collections::HashSet;
use std::sync::Arc;

use clap::ValueEnum;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::arrow::json::writer::{LineDelimited, WriterBuilder};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;

use crate::changes::rows_in_words;

/// A table is held until its widths are known. After this many rows, they stay as they are.
const ROWS_TO_MEASURE: usize = 10_000;

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub(super) enum Format {
    #[default]
    Table,
    Csv,
    Tsv,
    Json,
    Ndjson,
}

/// Turns one result into text, a batch at a time.
pub(super) struct Printer {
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
        Self { format, schema, rows: 0, max_rows, held: vec![header], widths: None }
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
            let mut writer = WriterBuilder::new()
                .with_explicit_nulls(true)
                .build::<_, LineDelimited>(Vec::new());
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
        Ok(if self.format == Format::Table && self.rows < ROWS_TO_MEASURE {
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
        let (cell, separator): (fn(Option<String>) -> String, _) = match self.format {
            Format::Csv => (csv_cell, ","),
            Format::Tsv => (tsv_cell, "\t"),
            _ => (table_cell, " | "),
        };
        let mut lines: Vec<Vec<String>> =
            self.held.drain(..).map(|line| line.into_iter().map(cell).collect()).collect();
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
fn csv_cell(cell: Option<String>) -> String {
    match cell {
        Some(text) if text.is_empty() || text.contains([',', '"', '\n', '\r']) => {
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
