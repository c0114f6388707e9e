//! CSV and its kin: a header that names a column `curve`, then a row a curve.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use mordell_arith::excerpt;

use super::text::{Lines, MAX_LINE_BYTES};
use crate::error::At;
use crate::{Error, Result};

const SEPARATORS: [char; 4] = [',', '\t', ';', '|'];

/// A title and notes may stand above the header, in up to this many lines.
const MAX_PREAMBLE: usize = 20;

/// The rows of a delimited file.
pub(super) struct Delimited {
    pub lines: Lines<'static>,
    separator: char,
    /// In lower case, as SQL reads a name.
    pub names: Vec<String>,
}

impl Delimited {
    /// Opens a file and reads up to its header.
    pub fn open(path: &Path) -> Result<Self> {
        let place = path.display().to_string();
        let mut lines = Lines::new(&place, BufReader::new(File::open(path).at(&place)?))?;
        for _ in 0..MAX_PREAMBLE {
            let Some(line) = lines.read_content()? else { break };
            let header = |separator| {
                let names: Vec<String> =
                    cells(&line, separator)?.iter().map(|name| name.to_lowercase()).collect();
                names.iter().any(|name| name == "curve").then_some((separator, names))
            };
            if let Some((separator, mut names)) = SEPARATORS.into_iter().find_map(header) {
                names.truncate(
                    names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1),
                );
                for (i, name) in names.iter_mut().enumerate().filter(|(_, name)| name.is_empty()) {
                    *name = format!("column{}", i + 1);
                }
                if let Some(i) = (0..names.len()).find(|&i| names[..i].contains(&names[i])) {
                    return Err(lines.fault(format!("two columns are named {}", names[i])));
                }
                return Ok(Self { lines, separator, names });
            }
        }
        Err(Error::at(place, "expected a header line with a column named curve"))
    }

    /// The next row that is not empty, with the number of its first line.
    pub fn read(&mut self) -> Result<Option<(usize, Vec<String>)>> {
        while let Some(mut text) = self.lines.read_content()? {
            let (start, width) = (self.lines.number, self.names.len());
            let mut row = cells(&text, self.separator);
            while row.is_none() {
                let more = self.lines.read()?.filter(|_| text.len() <= MAX_LINE_BYTES);
                let more = more.ok_or_else(|| {
                    self.lines.fault_in(start, "a quote opens here and never closes")
                })?;
                text.extend(["\n", &more]);
                // Only an odd number of quotes can close the cell, so long cells are split just once.
                row = if more.matches('"').count() % 2 == 1 {
                    cells(&text, self.separator)
                } else {
                    None
                };
            }
            let mut row = row.unwrap_or_default();
            if row.iter().all(String::is_empty) {
                continue;
            } else if row.len() < width || row[width..].iter().any(|cell| !cell.is_empty()) {
                let cause =
                    format!("expected {width} cells, found {}: {}", row.len(), excerpt(&text));
                return Err(self.lines.fault_in(start, cause));
            }
            row.truncate(width);
            return Ok(Some((start, row)));
        }
        Ok(None)
    }
}

/// The trimmed cells of a row, or `None` if it ends inside quotes.
///
/// People leave `[0,0,1,-1,0]` unquoted, which a CSV library would cut into five cells. So a cell
/// that starts with a bracket runs on to the matching one.
fn cells(line: &str, separator: char) -> Option<Vec<String>> {
    let (mut cells, mut rest) = (Vec::new(), line);
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() && c != separator);
        let mut cell = String::new();
        if rest.starts_with('"') {
            while let Some(quoted) = rest.strip_prefix('"') {
                let inside;
                (inside, rest) = quoted.split_once('"')?;
                cell.push_str(inside);
                cell.extend(rest.starts_with('"').then_some('"'));
            }
        } else if rest.starts_with('[') {
            let mut depth = 0;
            let closes = |c: char| {
                depth += i32::from(c == '[') - i32::from(c == ']');
                depth == 0
            };
            let (list, after) = rest.split_at(rest.find(closes).unwrap_or(rest.len()));
            (cell, rest) = (list.into(), after);
        }
        let (tail, after) =
            rest.split_once(separator).map_or((rest, None), |(tail, after)| (tail, Some(after)));
        cell.push_str(tail);
        cells.push(cell.trim().to_owned());
        let Some(after) = after else { return Some(cells) };
        rest = after;
    }
}
