//! What a user can say about a file that has more than one reading.

use std::str::FromStr;

/// How to read a text file. By default all of it is found from the contents.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ReadOptions {
    /// The layout of the file.
    pub format: Option<Format>,
    /// The names of the cells of a row, in place of any header.
    pub columns: Option<Vec<String>>,
    /// Whether a row that starts with `#` is a comment.
    pub comments: Option<bool>,
}

/// A layout that the contents may leave in doubt.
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

/// An option as `read_curves` and as `mordell import` take it.
pub(crate) fn format_option(name: &str) -> String {
    format!("format => '{name}' (--file-format {name})")
}

/// An option as `read_curves` and as `mordell import` take it. `names` are parted by commas.
pub(crate) fn columns_option(names: &str) -> String {
    format!("columns => ['{}'] (--columns {names})", names.replace(',', "', '"))
}

/// Names both readings of something, each with the option that chooses it.
pub(crate) fn two_readings(subject: &str, [first, second]: [(&str, String); 2]) -> String {
    format!(
        "{subject} may be {} or {}; choose the first with {}, or the second with {}",
        first.0, second.0, first.1, second.1
    )
}
