//! The options with which a user chooses how to read an ambiguous file.

use std::str::FromStr;

/// The options for reading a text file. An option that is `None` is detected from the contents.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ReadOptions {
    /// The layout of the file.
    pub format: Option<Format>,
    /// The names of the columns, which replace any header.
    pub columns: Option<Vec<String>>,
    /// Whether a row that starts with `#` is a comment.
    pub comments: Option<bool>,
    /// The format of a file that is read as a plain table, which need not hold curves.
    pub table: Option<TableFormat>,
}

/// The format of a file that holds any table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TableFormat {
    /// Delimited text. An option that is `None` is found from the first line.
    Csv {
        /// The character between two cells.
        delimiter: Option<char>,
        /// Whether the first line names the columns.
        has_header: Option<bool>,
    },
    /// A list of JSON objects, or one object after another.
    Json,
    /// A Parquet file.
    Parquet,
}

/// A layout that the user can name when the contents of a file are ambiguous.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// A header, and then rows of cells.
    Csv,
    /// Rows without a header.
    List,
    /// Conductor, class, number, curve, rank and torsion order, as in ecdata's allcurves.
    Allcurves,
}

impl FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name.to_lowercase().as_str() {
            "csv" | "tsv" => Ok(Self::Csv),
            "list" => Ok(Self::List),
            "allcurves" => Ok(Self::Allcurves),
            _ => {
                Err(format!("a file's format must be 'csv', 'list' or 'allcurves', found '{name}'"))
            }
        }
    }
}

/// Returns the `format` option as it is written for `read_curves` and for `mordell import`.
pub(crate) fn format_option(name: &str) -> String {
    format!("format => '{name}' (--file-format {name})")
}

/// Returns the `columns` option as it is written for `read_curves` and for `mordell import`. The
/// `names` are separated by commas.
pub(crate) fn columns_option(names: &str) -> String {
    format!("columns => ['{}'] (--columns {names})", names.replace(',', "', '"))
}

/// Returns a message that gives the two possible readings of `subject`, each with the option that
/// selects it.
pub(crate) fn ambiguity_message(subject: &str, [first, second]: [(&str, String); 2]) -> String {
    format!(
        "{subject} may be {} or {}; choose the first with {}, or the second with {}",
        first.0, second.0, first.1, second.1
    )
}
