//! CSV and its kin, the LMFDB's text downloads and dumps among them: named columns, a row a curve.

use mordell_arith::excerpt;

use super::equation::Equation;
use super::records::{Record, Records, unnamed};
use super::text::{Lines, MAX_LINE_BYTES};
use super::titles;
use crate::Result;

/// A space stands for any run of spaces and tabs.
pub(super) const SEPARATORS: [char; 5] = ['\t', ',', ';', '|', ' '];

/// The Postgres types in the second line of the LMFDB's dumps.
const TYPES: [&str; 9] = [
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

/// The separator, and the names of the columns.
pub(super) type Header = (char, Vec<String>);

/// The rows of a delimited file.
pub(super) struct Delimited {
    lines: Lines<'static>,
    separator: char,
    names: Vec<String>,
    /// A dump's columns of `t` and `f`. `None` until the first row has been read.
    truths: Option<Vec<usize>>,
}

impl Delimited {
    /// The header that this line is, if it names the columns of a curve.
    pub fn header(line: &str, next: &str) -> Option<Header> {
        SEPARATORS.into_iter().find_map(|separator| {
            let mut names: Vec<String> =
                row(line, separator)?.iter().map(|cell| titles::from_header(cell)).collect();
            names.truncate(names.iter().rposition(|name| !name.is_empty())? + 1);
            let equation = Equation::among(&names)?;
            // Words of a title look like such a header, but then no row fits them.
            let fits = |row: Vec<String>| {
                row.len() == names.len() && equation.read(|i| row[i].clone()).is_ok()
            };
            let is_sure = separator != ' ' && (names.len() > 1 || !line.trim().contains(' '));
            (is_sure || row(next, separator).is_some_and(fits)).then_some((separator, names))
        })
    }

    /// The header of a download whose columns have these `names`, if `line` is one of its rows.
    pub fn titled(names: &[String], line: &str) -> Option<Header> {
        let fits =
            |&separator: &char| row(line, separator).is_some_and(|row| row.len() >= names.len());
        SEPARATORS.into_iter().find(fits).map(|separator| (separator, names.into()))
    }

    /// The rows in the lines that follow a header.
    pub fn below(lines: Lines<'static>, (separator, mut names): Header) -> Self {
        for (i, name) in names.iter_mut().enumerate().filter(|(_, name)| name.is_empty()) {
            *name = unnamed(i);
        }
        Self { lines, separator, names, truths: None }
    }

    /// The text and cells of the row that starts with `text`. A quoted cell may span lines.
    fn read_row(&mut self, mut text: String) -> Result<(String, Vec<String>)> {
        let (start, mut found) = (self.lines.number, row(&text, self.separator));
        while found.is_none() {
            let more = self.lines.read()?.filter(|_| text.len() <= MAX_LINE_BYTES);
            let more = more
                .ok_or_else(|| self.lines.fault_in(start, "a quote opens here and never closes"))?;
            text.extend(["\n", &more]);
            // Only an odd number of quotes can close the cell, so long cells are split just once.
            found =
                (more.matches('"').count() % 2 == 1).then(|| row(&text, self.separator)).flatten();
        }
        Ok((text, found.unwrap_or_default()))
    }
}

impl Records for Delimited {
    fn names(&self) -> &[String] {
        &self.names
    }

    fn next(&mut self) -> Result<Option<Record>> {
        let Some(text) = self.lines.read_content()? else { return Ok(None) };
        let (line, width) = (self.lines.number, self.names.len());
        let (text, mut cells) = self.read_row(text)?;
        let is_type = |cell: &String| TYPES.contains(&cell.to_lowercase().trim_end_matches("[]"));
        if self.truths.is_none() && cells.len() >= width && cells[..width].iter().all(is_type) {
            self.truths =
                Some((0..width).filter(|&i| cells[i].eq_ignore_ascii_case("boolean")).collect());
            return self.next();
        }
        let truths = self.truths.get_or_insert_default();
        if width == 1 && cells.iter().skip(1).any(|cell| !cell.is_empty()) {
            // A lone column of curves written without brackets.
            cells = vec![text];
        } else if cells.len() < width || cells[width..].iter().any(|cell| !cell.is_empty()) {
            let cause =
                format!("expected {width} cells, found {}: {}", cells.len(), excerpt(&text));
            return Ok(Some(Record { line, cells: Err(cause) }));
        }
        cells.truncate(width);
        for (i, cell) in cells.iter_mut().enumerate() {
            match cell.as_str() {
                "\\N" | "NULL" => cell.clear(),
                "t" | "T" | "f" | "F" if truths.contains(&i) => {
                    *cell = cell.eq_ignore_ascii_case("t").to_string()
                }
                _ => {}
            }
        }
        Ok(Some(Record { line, cells: Ok(cells) }))
    }
}

fn row(line: &str, separator: char) -> Option<Vec<String>> {
    if separator != ' ' {
        return cells(line, separator);
    }
    let mut row = cells(&line.replace('\t', " "), ' ')?;
    row.retain(|cell| !cell.is_empty());
    Some(row)
}

/// The trimmed cells of a row, or `None` if it ends inside quotes.
///
/// People leave `[0,0,1,-1,0]` unquoted, which a CSV library would cut into five cells. So a cell
/// that starts with a bracket, or a call such as `ellinit(`, runs on to the matching one.
pub(super) fn cells(line: &str, separator: char) -> Option<Vec<String>> {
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
        } else if let Some(end) = end_of_group(rest) {
            (cell, rest) = (rest[..end].into(), &rest[end..]);
        }
        let (tail, after) =
            rest.split_once(separator).map_or((rest, None), |(tail, after)| (tail, Some(after)));
        cell.push_str(tail);
        cells.push(cell.trim().to_owned());
        let Some(after) = after else { return Some(cells) };
        rest = after;
    }
}

/// The end of the bracketed list or call at the start of `text`, if there is one and it closes.
pub(super) fn end_of_group(text: &str) -> Option<usize> {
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
