//! The rows of a text file in any layout, as cells of text.

use crate::Result;

/// More columns than this are a mistake, and would take minutes to plan.
pub(crate) const MAX_COLUMNS: usize = 20_000;

/// The cells of a row, or why its line is bad. An empty cell is NULL, unless it is `quoted`.
pub(crate) struct Record {
    pub line: usize,
    pub cells: std::result::Result<Vec<String>, String>,
    /// The places, in order, of the cells whose quotes say that they are text as they stand.
    pub quoted: Vec<usize>,
}

impl Record {
    pub fn new(line: usize, cells: std::result::Result<Vec<String>, String>) -> Self {
        Self { line, cells, quoted: Vec::new() }
    }
}

/// The rows of one text file. An error ends them; a bad [`Record`] need not.
pub(crate) trait Records: Send {
    /// In lower case. More may come with later rows, and a row may lack the last ones.
    fn names(&self) -> &[String];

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
        let place = self.names.iter().position(|column| column == name)?;
        self.cells.get(place).map(String::as_str)
    }
}

/// The name of a column that the file does not name.
pub(crate) fn unnamed(i: usize) -> String {
    format!("column{}", i + 1)
}
