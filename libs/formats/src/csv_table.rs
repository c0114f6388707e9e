//! Reads delimited text as a plain table, for `read_csv`. No line is taken for a comment or a title.

use mordell_arith::{Number, excerpt};

use crate::Result;
use crate::delimited::{Cell, is_null, read_row, split, split_plainly};
use crate::records::{Record, Records, unnamed};
use crate::text::Lines;

/// The delimiters that are recognised without the option `delimiter`.
const DELIMITERS: [char; 4] = [',', '\t', ';', '|'];

/// A reader of the rows of a CSV file.
pub(crate) struct CsvTable {
    lines: Lines<'static>,
    delimiter: char,
    names: Vec<String>,
    /// Whether quotes mark text. They do not in a file that has them around every cell of its first
    /// line.
    quotes_mark_text: bool,
    /// The line ending of the first line.
    ending: &'static str,
    /// The first row, if it is not a header and has not been returned yet.
    first_row: Option<Record>,
}

impl CsvTable {
    /// Reads the first line. `names` replace those of the header, if there is one.
    pub fn open(
        mut lines: Lines<'static>,
        delimiter: Option<char>,
        has_header: Option<bool>,
        names: Option<&[String]>,
    ) -> Result<Self> {
        let first = lines.read()?.ok_or_else(|| lines.fault("the file is empty"))?;
        let ending = lines.ending;
        let delimiter =
            delimiter.map_or_else(|| find_delimiter(&first), Ok).map_err(|it| lines.fault(it))?;
        let (text, cells) = read_row(&mut lines, first, ending, |text| split(text, delimiter))?;
        let is_value = |cell: &Cell| {
            !cell.is_quoted && (cell.text.parse::<Number>().is_ok() || cell.text.starts_with('['))
        };
        if has_header.is_none() && (names.is_some() || cells.iter().any(is_value)) {
            return Err(lines.fault(format!(
                "the line {} may be a header or a row; choose the first with header => true, or the \
                 second with header => false",
                excerpt(&text)
            )));
        } else if has_header.is_none()
            && cells.len() > 2
            && cells[1..].iter().all(|cell| cell.text.is_empty())
        {
            return Err(lines.fault(format!(
                "the line {} may be a title; remove it, or write header => true if it names the columns",
                excerpt(&text)
            )));
        } else if let Some(names) = names.filter(|names| names.len() != cells.len()) {
            let counts = format!("{} name(s) for {} cell(s)", names.len(), cells.len());
            return Err(lines.fault(format!("the option columns has {counts}")));
        }
        let has_header = has_header.unwrap_or(true);
        let name = |(i, cell): (usize, &Cell)| match names {
            Some(names) => names[i].to_lowercase(),
            None if has_header && !cell.text.is_empty() => cell.text.to_lowercase(),
            None => unnamed(i),
        };
        let mut table = Self {
            names: cells.iter().enumerate().map(name).collect(),
            quotes_mark_text: cells.iter().any(|cell| !cell.is_quoted && !cell.text.is_empty()),
            lines,
            delimiter,
            ending,
            first_row: None,
        };
        table.first_row = (!has_header).then(|| table.record(1, cells));
        Ok(table)
    }

    fn record(&self, line: usize, cells: Vec<Cell>) -> Record {
        let mut quoted = Vec::new();
        let value = |(i, cell): (usize, Cell)| {
            if cell.is_quoted && self.quotes_mark_text {
                quoted.push(i);
            } else if is_null(&cell.text) {
                return String::new();
            }
            cell.text
        };
        let cells = Ok(cells.into_iter().enumerate().map(value).collect());
        Record { line, cells, quoted }
    }
}

/// Returns the one delimiter that splits the first line, or a comma if none does.
fn find_delimiter(line: &str) -> std::result::Result<char, String> {
    let splits = |&delimiter: &char| {
        // Whatever the delimiter is, each odd part between quotes lies inside a cell.
        let outside_quotes: String = line.split('"').step_by(2).collect();
        split(&outside_quotes, delimiter).is_some_and(|cells| cells.len() > 1)
    };
    match Vec::from_iter(DELIMITERS.into_iter().filter(splits))[..] {
        [] => Ok(','),
        [only] => Ok(only),
        [first, second, ..] => Err(format!(
            "the cells may be separated by {first:?} or by {second:?}; choose one with the option \
             delimiter"
        )),
    }
}

impl Records for CsvTable {
    fn names(&self) -> &[String] {
        &self.names
    }

    fn next(&mut self) -> Result<Option<Record>> {
        let width = self.names.len();
        // A list such as [0,0,1,-1,0] is one cell only where the row would otherwise be too long.
        let split_row = |text: &str| match split_plainly(text, self.delimiter)? {
            cells if cells.len() > width => split(text, self.delimiter),
            cells => Some(cells),
        };
        if let Some(row) = self.first_row.take() {
            return Ok(Some(row));
        }
        while let Some(text) = self.lines.read()? {
            // In a table of one column, an empty line is a NULL.
            if width > 1 && text.trim_matches(' ').is_empty() && !text.contains(self.delimiter) {
                continue;
            }
            let line = self.lines.number;
            let (text, cells) = read_row(&mut self.lines, text, self.ending, split_row)?;
            let found = cells.len();
            return Ok(Some(match found == width {
                true => self.record(line, cells),
                false => Record::new(
                    line,
                    Err(format!("expected {width} cells, found {found}: {}", excerpt(&text))),
                ),
            }));
        }
        Ok(None)
    }
}
