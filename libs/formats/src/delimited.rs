//! Reads delimited text with named columns and one curve in each row, such as CSV and the LMFDB's
//! text downloads and dumps.

use mordell_arith::excerpt;

use crate::Result;
use crate::equation::Equation;
use crate::options::ambiguity_message;
use crate::records::{Record, Records, unnamed};
use crate::text::{Lines, MAX_LINE_BYTES, is_content};
use crate::titles;

/// The separators of cells, in the order in which they are tried. A space stands for any run of
/// spaces and tabs.
pub(crate) const SEPARATORS: [char; 5] = ['\t', ',', ';', '|', ' '];

/// The Postgres types in the second line of the LMFDB's dumps.
const POSTGRES_TYPES: [&str; 9] = [
    "text",
    "numeric",
    "bigint",
    "integer",
    "smallint",
    "boolean",
    "jsonb",
    "real",
    "double precision",
];

/// The separator, the column names and the quoting style that a header determines.
pub(crate) struct Header {
    separator: char,
    pub names: Vec<String>,
    /// Whether quotes mark text. They do not in a file that has them around every name.
    quotes_mark_text: bool,
}

impl Header {
    /// Splits a line into cells, or returns `None` if it ends inside quotes. Brackets around the
    /// whole line, as in `(c4, c6)`, are dropped.
    fn cells(&self, line: &str) -> Option<Vec<Cell>> {
        let trimmed = line.trim();
        match end_of_group(trimmed) {
            Some(end)
                if end == trimmed.len()
                    && self.names.len() > 1
                    && !trimmed.starts_with(char::is_alphabetic) =>
            {
                row(&trimmed[1..end - 1], self.separator)
            }
            _ => row(line, self.separator),
        }
    }

    /// Returns the curve in a line, if the line is a complete row with a valid curve.
    pub fn curve_of(&self, line: &str) -> Option<String> {
        let mut cells = self.cells(line)?;
        while cells.len() > self.names.len() && cells.pop_if(|cell| cell.text.is_empty()).is_some()
        {
        }
        let equation =
            Equation::from_names(&self.names).filter(|_| cells.len() == self.names.len())?;
        equation.read(|i| cells[i].text.trim().into()).ok()
    }
}

/// One cell, without its quotes.
pub(crate) struct Cell {
    pub text: String,
    pub is_quoted: bool,
}

/// A reader of the rows of a delimited file.
pub(crate) struct Delimited {
    lines: Lines<'static>,
    header: Header,
    /// Whether a line that starts like a comment is one, if the user has specified it.
    comments: Option<bool>,
    /// The line ending of the header.
    ending: &'static str,
    /// The indices of the columns in which a dump writes booleans as `t` and `f`, or `None` until
    /// the first row has been read.
    boolean_columns: Option<Vec<usize>>,
}

impl Delimited {
    /// Parses `line` as a header, if it names the columns of a curve. The `next` line decides a
    /// doubtful case.
    pub fn header(line: &str, next: &str) -> Option<Header> {
        SEPARATORS.into_iter().find_map(|separator| {
            let cells = row(line, separator)?;
            let mut names: Vec<String> =
                cells.iter().map(|cell| titles::from_header(cell.text.trim())).collect();
            names.truncate(names.iter().rposition(|name| !name.is_empty())? + 1);
            if names == ["", "0", "1", "2", "3", "4"] {
                // pandas writes this for five columns without names, after its index.
                names = ["", "a1", "a2", "a3", "a4", "a6"].map(String::from).into();
            }
            Equation::from_names(&names)?;
            let is_unambiguous =
                separator != ' ' && (names.len() > 1 || !line.trim().contains(' '));
            let quotes_mark_text =
                cells.iter().any(|cell| !cell.is_quoted && !cell.text.is_empty());
            let header = Header { separator, names, quotes_mark_text };
            // The words of a title can look like a header that is separated by spaces, so such a
            // header counts only if the next line fits it.
            (is_unambiguous || header.curve_of(next).is_some()).then_some(header)
        })
    }

    /// Returns the header of a download whose columns have these `names`, if `line` is one of its
    /// rows.
    pub fn header_from_titles(names: &[String], line: &str) -> Option<Header> {
        let fits =
            |&separator: &char| row(line, separator).is_some_and(|row| row.len() >= names.len());
        let separator = SEPARATORS.into_iter().find(fits)?;
        Some(Header { separator, names: names.into(), quotes_mark_text: false })
    }

    /// Returns a header with the `names` that the user gave, if `line` has a cell for each. If
    /// `needs_curve` is set, the line must also hold a valid curve.
    pub fn header_from_names(names: &[String], line: &str, needs_curve: bool) -> Option<Header> {
        Equation::from_names(names)?;
        let headers = SEPARATORS.map(|separator| Header {
            separator,
            names: names.into(),
            quotes_mark_text: false,
        });
        headers.into_iter().find(|header| match needs_curve {
            true => header.curve_of(line).is_some(),
            false => header.cells(line).is_some_and(|cells| cells.len() == names.len()),
        })
    }

    /// Creates a reader of the rows in `lines`, which must start after the header.
    pub fn after_header(lines: Lines<'static>, mut header: Header, comments: Option<bool>) -> Self {
        for (i, name) in header.names.iter_mut().enumerate().filter(|(_, name)| name.is_empty()) {
            *name = unnamed(i);
        }
        Self { ending: lines.ending, lines, header, comments, boolean_columns: None }
    }

    /// Reads the next line that is or may be a row. If the line could also be a comment, it is
    /// returned with a message that describes the ambiguity.
    fn read_line(&mut self) -> Result<Option<(String, Option<String>)>> {
        while let Some(text) = self.lines.read()? {
            if is_content(&text) {
                return Ok(Some((text, None)));
            } else if self.comments == Some(true) || self.header.curve_of(&text).is_none() {
                continue;
            } else if self.comments == Some(false) || text.starts_with('"') {
                return Ok(Some((text, None)));
            } else if !text.trim_start().trim_start_matches(['#', '/', '\\']).starts_with(' ') {
                let ambiguity = ambiguity_message(
                    &format!("the line {}", excerpt(&text)),
                    [
                        ("a row", "comments => false (--comments false)".into()),
                        ("a comment", "comments => true (--comments true)".into()),
                    ],
                );
                return Ok(Some((text, Some(ambiguity))));
            }
        }
        Ok(None)
    }
}

/// Returns the text and the cells of the row that starts with `text`, as `split` finds them. A
/// quoted cell may span several lines, and `usual_ending` stands for a newline there.
pub(crate) fn read_row(
    lines: &mut Lines,
    mut text: String,
    usual_ending: &str,
    split: impl Fn(&str) -> Option<Vec<Cell>>,
) -> Result<(String, Vec<Cell>)> {
    let start = lines.number;
    let mut found = split(&text);
    while found.is_none() {
        let ending = if lines.ending == usual_ending { "\n" } else { lines.ending };
        let more = lines.read()?.filter(|_| text.len() <= MAX_LINE_BYTES);
        let more =
            more.ok_or_else(|| lines.fault_in(start, "a quote opens here and never closes"))?;
        text.extend([ending, &more]);
        // Only an odd number of quotes can close the cell, so long cells are split just once.
        found = (more.matches('"').count() % 2 == 1).then(|| split(&text)).flatten();
    }
    Ok((text, found.unwrap_or_default()))
}

impl Records for Delimited {
    fn names(&self) -> &[String] {
        &self.header.names
    }

    fn next(&mut self) -> Result<Option<Record>> {
        let Some((text, ambiguity)) = self.read_line()? else { return Ok(None) };
        let line = self.lines.number;
        let width = self.header.names.len();
        if let Some(ambiguity) = ambiguity {
            return Ok(Some(Record::new(line, Err(ambiguity))));
        }
        let (text, mut cells) =
            read_row(&mut self.lines, text, self.ending, |text| self.header.cells(text))?;
        let is_type =
            |cell: &Cell| POSTGRES_TYPES.contains(&cell.text.to_lowercase().trim_end_matches("[]"));
        if self.boolean_columns.is_none()
            && cells.len() >= width
            && cells[..width].iter().all(is_type)
        {
            self.boolean_columns = Some(
                (0..width).filter(|&i| cells[i].text.eq_ignore_ascii_case("boolean")).collect(),
            );
            return self.next();
        }
        let boolean_columns = self.boolean_columns.get_or_insert_default();
        let has_more = cells.iter().skip(width).any(|cell| !cell.text.is_empty());
        if width == 1 && has_more {
            // The only column holds curves without brackets, so the whole line is one cell.
            return Ok(Some(Record::new(line, Ok(vec![text]))));
        } else if cells.len() < width || has_more {
            let cause =
                format!("expected {width} cells, found {}: {}", cells.len(), excerpt(&text));
            return Ok(Some(Record::new(line, Err(cause))));
        }
        cells.truncate(width);
        let mut quoted = Vec::new();
        let value = |(i, cell): (usize, Cell)| match cell.text.trim() {
            _ if cell.is_quoted && self.header.quotes_mark_text => {
                quoted.push(i);
                cell.text
            }
            text if is_null(text) => String::new(),
            text @ ("t" | "T" | "f" | "F") if boolean_columns.contains(&i) => {
                text.eq_ignore_ascii_case("t").to_string()
            }
            text if text.len() < cell.text.len() => text.into(),
            _ => cell.text,
        };
        let cells = Ok(cells.into_iter().enumerate().map(value).collect());
        Ok(Some(Record { line, cells, quoted }))
    }
}

pub(crate) fn is_null(cell: &str) -> bool {
    ["\\N", "NULL"].contains(&cell)
}

/// Splits a line into cells like [`split`], but treats a run of spaces and tabs as one separator if
/// `separator` is a space.
fn row(line: &str, separator: char) -> Option<Vec<Cell>> {
    if separator != ' ' {
        return split(line, separator);
    }
    let mut row = split(&line.replace('\t', " "), ' ')?;
    row.retain(|cell| !cell.text.is_empty());
    Some(row)
}

/// Returns the trimmed cells of a row, or `None` if it ends inside quotes.
pub(crate) fn cells(line: &str, separator: char) -> Option<Vec<String>> {
    Some(split(line, separator)?.iter().map(|cell| cell.text.trim().into()).collect())
}

/// Splits a line at each `separator`, or returns `None` if the line ends inside quotes.
///
/// People leave `[0,0,1,-1,0]` unquoted, which a CSV library would split into five cells. So a cell
/// that starts with a bracket, or with a call such as `ellinit(`, extends to the matching bracket.
pub(crate) fn split(line: &str, separator: char) -> Option<Vec<Cell>> {
    split_with(line, separator, end_of_group)
}

/// Splits a line like [`split`], but gives brackets no meaning.
pub(crate) fn split_plainly(line: &str, separator: char) -> Option<Vec<Cell>> {
    split_with(line, separator, |_| None)
}

fn split_with(
    line: &str,
    separator: char,
    end_of_group: fn(&str) -> Option<usize>,
) -> Option<Vec<Cell>> {
    let mut cells = Vec::new();
    let mut rest = line;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() && c != separator);
        let mut text = String::new();
        let is_quoted = rest.starts_with('"');
        if is_quoted {
            while let Some(quoted) = rest.strip_prefix('"') {
                let inside;
                (inside, rest) = quoted.split_once('"')?;
                text.push_str(inside);
                text.extend(rest.starts_with('"').then_some('"'));
            }
        } else if let Some(end) = end_of_group(rest) {
            (text, rest) = (rest[..end].into(), &rest[end..]);
        }
        let (tail, after) =
            rest.split_once(separator).map_or((rest, None), |(tail, after)| (tail, Some(after)));
        text.push_str(tail.trim_end());
        cells.push(Cell { text, is_quoted });
        let Some(after) = after else { return Some(cells) };
        rest = after;
    }
}

/// Returns whether a cell starts a bracketed list or call that it does not close.
pub(crate) fn opens_group(cell: &str) -> bool {
    end_of_group(cell).is_none()
        && end_of_group(&format!("{cell}{}", "]".repeat(cell.len()))).is_some()
}

/// Returns the offset after the bracketed list or call at the start of `text`, if there is one and
/// it is closed.
pub(crate) fn end_of_group(text: &str) -> Option<usize> {
    let name = text.bytes().take_while(u8::is_ascii_alphabetic).count();
    let is_call =
        ["ellinit", "ellipticcurve"].iter().any(|call| text[..name].eq_ignore_ascii_case(call));
    let start = if is_call { name } else { 0 };
    let mut depth = 0;
    let closes = |byte: u8| {
        depth += i32::from(b"[({".contains(&byte)) - i32::from(b"])}".contains(&byte));
        depth <= 0
    };
    let length = text[start..]
        .starts_with(['[', '(', '{'])
        .then(|| text[start..].bytes().position(closes))??;
    Some(start + length + 1)
}
