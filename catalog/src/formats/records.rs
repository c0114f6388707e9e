//! Rows of text from a file in any layout, and finding which layout that is.

use std::path::Path;

use mordell_arith::excerpt;

use super::delimited::{Delimited, SEPARATORS};
use super::listing::{Layout, Listing};
use super::lists::Lists;
use super::text::{Lines, is_content};
use super::titles;
use crate::{Error, Result};

/// A title and notes may stand above the data, in up to this many lines.
const MAX_PREAMBLE: usize = 20;

/// This much of a line tells its layout.
const SAMPLE_BYTES: usize = 1 << 20;

/// More columns than this are a mistake, and would take minutes to plan.
pub(super) const MAX_COLUMNS: usize = 20_000;

/// The cells of a row, or why its line is bad. An empty cell is NULL.
pub(super) struct Record {
    pub line: usize,
    pub cells: std::result::Result<Vec<String>, String>,
}

/// The rows of one text file. An error ends them; a bad [`Record`] need not.
pub(super) trait Records: Send {
    /// In lower case. More may come with later rows, and a row may lack the last ones.
    fn names(&self) -> &[String];

    fn next(&mut self) -> Result<Option<Record>>;
}

pub(super) fn open(path: &Path) -> Result<Box<dyn Records>> {
    let (mut lines, mut head, mut titles) = (Lines::open(path)?, Vec::new(), None);
    let mut announces_titles = false;
    while head.len() <= MAX_PREAMBLE
        && let Some((bytes, is_whole)) = lines.read_start(SAMPLE_BYTES)?
    {
        let line = String::from_utf8_lossy(&bytes).into_owned();
        if is_content(&line) {
            head.push((lines.number, line));
        } else if line.contains(char::is_alphabetic)
            && std::mem::replace(&mut announces_titles, titles::are_next(&line))
        {
            titles = titles::names(&line);
        }
        if !is_whole {
            break;
        }
    }
    let from = |number: usize| {
        let mut lines = Lines::open(path)?;
        (1..number).try_for_each(|_| lines.read_start(SAMPLE_BYTES).map(drop))?;
        Ok::<_, Error>(lines)
    };
    for (i, (number, line)) in head.iter().enumerate() {
        let next = head.get(i + 1).map_or("", |(_, next)| next);
        if Lists::begin_with(line, next) {
            return Ok(Box::new(Lists::open(from(*number)?)?));
        } else if let Some(header) = Delimited::header(line, next) {
            return Ok(Box::new(Delimited::below(from(number + 1)?, header)));
        } else if is_title(line) {
            continue;
        } else if let Some(header) =
            titles.as_ref().and_then(|names| Delimited::titled(names, line))
        {
            return Ok(Box::new(Delimited::below(from(*number)?, header)));
        }
        // A bad first line should not hide the layout of the others.
        let layout =
            head[i..].iter().find_map(|(_, line)| Layout::of(line)).unwrap_or(Layout::Plain);
        if layout == Layout::Plain && head[..i].last().is_some_and(|(_, title)| heads(title, line))
        {
            break;
        }
        return Ok(Box::new(Listing::new(from(*number)?, layout)));
    }
    let found =
        head.first().map_or("nothing".into(), |(_, line)| excerpt(line).escape_debug().to_string());
    let expected = "expected curves, or a header with a column named curve, a1 to a6, or a4 and a6";
    Err(Error::at(path.display(), format!("{expected}; found {found}")))
}

/// Whether a line is prose or an unknown header, and so no damaged row of data.
fn is_title(line: &str) -> bool {
    let opens_numbers = |rest: &str| {
        rest.trim_start_matches([' ', '*', '-', '−']).starts_with(|c: char| c.is_ascii_digit())
    };
    let words: Vec<&str> =
        line.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let is_number = |word: &&&str| word.chars().all(|c| c.is_ascii_digit());
    let is_data = words.iter().take(2).filter(is_number).count() == 2
        && words.iter().filter(is_number).count() > 3
        || line.split('[').skip(1).any(opens_numbers)
        || line.contains('=') && line.trim_start().starts_with(['y', 'Y'])
        || Layout::of(line).is_some();
    let is_numbering =
        words.len() > 6 && words.iter().enumerate().all(|(i, word)| *word == i.to_string());
    is_numbering || !is_data && words.iter().any(|word| word.starts_with(char::is_alphabetic))
}

/// Whether a title names the bare numbers of a row, so that they may be anything but a curve.
fn heads(title: &str, row: &str) -> bool {
    let count = |line: &str, separator| {
        line.split(separator).filter(|cell| !cell.trim().is_empty()).count()
    };
    let fits = |separator: char| match count(row, separator) {
        cells @ 2.. => cells == count(title, separator) && (separator != ' ' || cells == 2),
        _ => false,
    };
    !row.contains(['[', '=']) && SEPARATORS.into_iter().any(fits)
}

/// The name of a column that the file does not name.
pub(super) fn unnamed(i: usize) -> String {
    format!("column{}", i + 1)
}
