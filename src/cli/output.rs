//! Prints a result as a table, or in one of the formats of `--format`.

use clap::ValueEnum;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;

use crate::engine::outcome::rows_in_words;
use crate::engine::text_rows::{Cells, Csv, Purpose, cells, json_lines};

/// A table is buffered to measure its column widths. The widths are fixed after this many rows.
const ROWS_TO_MEASURE: usize = 10_000;
/// The widths of a wide table are fixed sooner, after this many cells.
const CELLS_TO_MEASURE: usize = 500_000;

const CSV: Csv = Csv { delimiter: ',', purpose: Purpose::Display };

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
    schema: SchemaRef,
    /// The number of rows received so far.
    rows: usize,
    /// The maximum number of rows to print. Further rows are only counted.
    max_rows: usize,
    /// The header of CSV or TSV, until it is printed with the first rows.
    header: String,
    /// The lines of a table that have not been printed yet, starting with its header.
    buffered: Vec<Cells>,
    /// The widths of a table's columns, once they are fixed.
    widths: Option<Vec<usize>>,
}

impl Printer {
    /// Returns a printer for rows with these columns. `max_rows` applies only to the table format.
    pub fn new(format: Format, schema: SchemaRef, max_rows: Option<usize>) -> Self {
        let max_rows = max_rows.filter(|_| format == Format::Table).unwrap_or(usize::MAX);
        let names: Cells = schema.fields().iter().map(|field| Some(field.name().clone())).collect();
        let header = match format {
            Format::Csv => CSV.header(&schema),
            Format::Tsv => tsv_line(names.clone()),
            Format::Table | Format::Json | Format::Ndjson => String::new(),
        };
        Self { format, schema, rows: 0, max_rows, header, buffered: vec![names], widths: None }
    }

    /// Returns the text that can be printed once these rows are known.
    pub fn rows(&mut self, batch: &RecordBatch) -> Result<String> {
        let before = self.rows;
        self.rows += batch.num_rows();
        let batch = batch.slice(0, batch.num_rows().min(self.max_rows.saturating_sub(before)));
        let lines = match self.format {
            Format::Table => self.table_rows(cells(&batch)?),
            Format::Csv => CSV.lines(&batch)?,
            Format::Tsv => cells(&batch)?.into_iter().map(tsv_line).collect(),
            Format::Json => {
                let element = |(row, line)| [if row == 0 { "[\n" } else { ",\n" }, line].concat();
                (before..).zip(json_lines(&batch, Purpose::Display)?.lines()).map(element).collect()
            }
            Format::Ndjson => json_lines(&batch, Purpose::Display)?,
        };
        Ok(std::mem::take(&mut self.header) + &lines)
    }

    /// Returns the text that ends the result.
    pub fn finish(mut self) -> String {
        match self.format {
            Format::Table => {
                let cut = if self.rows > self.max_rows {
                    format!(", the first {} shown; \\rows N shows more", self.max_rows)
                } else {
                    String::new()
                };
                format!("{}({}{cut})\n", self.flush_table(), rows_in_words(self.rows as u64))
            }
            Format::Csv | Format::Tsv | Format::Ndjson => self.header,
            Format::Json => if self.rows == 0 { "[]\n" } else { "\n]\n" }.into(),
        }
    }

    fn table_rows(&mut self, mut lines: Vec<Cells>) -> String {
        let names = self.schema.fields().iter().map(|field| field.name());
        if names.eq(["plan_type", "plan"]) {
            lines = lines.into_iter().flat_map(split_plan_lines).collect();
        }
        self.buffered.extend(lines);
        let is_measured = self.rows >= ROWS_TO_MEASURE
            || self.rows * self.schema.fields().len() >= CELLS_TO_MEASURE;
        if is_measured { self.flush_table() } else { String::new() }
    }

    /// Returns the buffered lines of a table as text. The first call fixes the column widths.
    fn flush_table(&mut self) -> String {
        let line = |cells: Cells| cells.into_iter().map(table_cell).collect();
        let mut lines: Vec<Vec<String>> = self.buffered.drain(..).map(line).collect();
        let mut rule = None;
        let widths = self.widths.get_or_insert_with(|| {
            let width =
                |i: usize| lines.iter().map(|line| line[i].chars().count()).max().unwrap_or(0);
            let widths: Vec<usize> = (0..self.schema.fields().len()).map(width).collect();
            rule =
                Some(widths.iter().map(|&width| "-".repeat(width)).collect::<Vec<_>>().join("-+-"));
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
        let mut lines = lines.iter().map(|line| line.join(" | "));
        lines.next().into_iter().chain(rule).chain(lines).map(|line| line + "\n").collect()
    }
}

fn tsv_line(cells: Cells) -> String {
    cells.into_iter().map(tsv_cell).collect::<Vec<_>>().join("\t") + "\n"
}

fn tsv_cell(cell: Option<String>) -> String {
    cell.unwrap_or_default()
        .replace('\\', "\\\\")
        .replace('\t', "\\t")
        .replace('\n', "\\n")
        .replace('\r', "\\r")
}

/// Splits a row of `EXPLAIN` into one row for each line of its plan.
fn split_plan_lines(mut row: Cells) -> Vec<Cells> {
    let Some(plan) = row[1].clone().filter(|plan| !plan.is_empty()) else { return vec![row] };
    plan.lines().map(|line| vec![row[0].replace(String::new()), Some(line.into())]).collect()
}

/// Returns the text of a table's cell. Control characters are escaped, so that stored text cannot
/// send commands to the terminal.
fn table_cell(cell: Option<String>) -> String {
    let visible =
        |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    cell.map_or("NULL".into(), |text| {
        if text.contains(char::is_control) { text.chars().map(visible).collect() } else { text }
    })
}
