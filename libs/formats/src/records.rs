//! The rows of a text file in any layout, as cells of text.

use crate::Result;

/// The largest number of columns in a file. More are likely to be a mistake, and a query on them
/// would take minutes to plan.
pub(crate) const MAX_COLUMNS: usize = 20_000;

/// The cells of a row, or the reason why its line is bad. An empty cell is NULL unless it is listed
/// in `quoted`.
pub(crate) struct Record {
    pub line: usize,
    pub cells: std::result::Result<Vec<String>, String>,
    /// The sorted indices of the cells whose quotes mark them as literal text.
    pub quoted: Vec<usize>,
}

impl Record {
    pub fn new(line: usize, cells: std::result::Result<Vec<String>, String>) -> Self {
        Self { line, cells, quoted: Vec::new() }
    }
}

/// A reader of the rows of one text file. An `Err` ends the reading, whereas the reading can
/// continue after a bad [`Record`].
pub(crate) trait Records: Send {
    /// Returns the names of the columns, in lower case. Later rows may add names, and a row may
    /// lack the last columns.
    fn names(&self) -> &[String];

    /// Returns the next row, or `None` at the end of the file.
    fn next(&mut self) -> Result<Option<Record>>;

    /// Returns all the remaining rows.
    fn read_to_end(&mut self) -> Result<Vec<Record>> {
        std::iter::from_fn(|| self.next().transpose()).collect()
    }
}

/// The cells of a row, together with the names of the file's columns.
#[derive(Clone, Copy)]
pub(crate) struct NamedCells<'a> {
    pub names: &'a [String],
    pub cells: &'a [String],
}

impl<'a> NamedCells<'a> {
    /// Returns the cell in the column of this name, if the row has one.
    pub fn get(self, name: &str) -> Option<&'a str> {
        let index = self.names.iter().position(|column| column == name)?;
        self.cells.get(index).map(String::as_str)
    }
}

/// Returns the name of the column with index `i`, for a file that does not name it.
pub(crate) fn unnamed(i: usize) -> String {
    format!("column{}", i + 1)
}
