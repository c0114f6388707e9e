//! Finds the layout of a text file from its first lines, and opens the reader for that layout.

use std::path::Path;

use mordell_arith::excerpt;

use crate::delimited::{Delimited, Header};
use crate::listing::{Layout, Listing, plain_cells};
use crate::lists::Lists;
use crate::options::{Format, ReadOptions, columns_option};
use crate::records::Records;
use crate::sample::Sample;
use crate::text::{Lines, is_content};
use crate::titles;
use crate::{Error, Result};

/// The largest number of lines of titles and notes that may precede the data.
const MAX_PREAMBLE: usize = 20;

/// The largest number of lines, not counting comments, from which the layout is detected.
const SAMPLE_LINES: usize = 2 * MAX_PREAMBLE;

/// The number of bytes of a line that are enough to detect its layout.
const SAMPLE_BYTES: usize = 1 << 20;

/// A line near the start of a file that is not a comment.
struct HeadLine {
    number: usize,
    text: String,
    /// The comments between this line and the previous one.
    comments: Vec<String>,
}

/// Detects the layout of a text file, and returns a reader of its rows.
pub(crate) fn open(path: &Path, options: &ReadOptions) -> Result<Box<dyn Records>> {
    let head = read_head(path)?;
    let lines_from = |number: usize| {
        let mut lines = Lines::open(path)?;
        (1..number).try_for_each(|_| lines.read_start(SAMPLE_BYTES).map(drop))?;
        Ok::<_, Error>(lines)
    };
    let delimited = |number, header| -> Result<Box<dyn Records>> {
        Ok(Box::new(Delimited::after_header(lines_from(number)?, header, options.comments)))
    };
    let fault = |cause: String| Error::at(path.display(), cause);
    if let Some(names) = &options.columns {
        let (number, header) = find_named_row(&head, names, options.format).map_err(fault)?;
        return delimited(number, header);
    }
    let may_have_header = matches!(options.format, None | Some(Format::Csv));
    let mut titles = None;
    for (i, HeadLine { number, text: line, comments }) in
        head.iter().enumerate().take(MAX_PREAMBLE + 1)
    {
        let next = head.get(i + 1).map_or("", |next| &next.text);
        titles = titles::names_in_comments(comments).or(titles);
        let commented = || commented_header(comments.last()?, line);
        if options.format.is_none() && Lists::recognises(line, next) {
            return Ok(Box::new(Lists::open(lines_from(*number)?, line)?));
        } else if let Some(header) = Delimited::header(line, next).filter(|_| may_have_header) {
            return delimited(number + 1, header);
        } else if is_title(line) || i == 0 && options.format == Some(Format::Csv) {
            continue;
        } else if let Some(header) =
            titles.as_ref().and_then(|names| Delimited::header_from_titles(names, line))
        {
            return delimited(*number, header);
        } else if let Some(header) = commented().filter(|_| may_have_header) {
            return delimited(*number, header);
        }
        let title = head[..i].last().map(|title| title.text.as_str());
        let notes = head[..=i]
            .iter()
            .flat_map(|it| &it.comments)
            .chain(head[..i].iter().map(|it| &it.text));
        let sample = Sample {
            file_name: &path.file_name().unwrap_or_default().to_string_lossy(),
            notes: notes.map(|note| note.to_lowercase() + "\n").collect(),
            title: title.filter(|title| !is_numbering(title)),
            rows: head[i..].iter().map(|row| row.text.as_str()).collect(),
        };
        let layout = choose_layout(&sample, options.format).map_err(fault)?;
        return Ok(Box::new(Listing::new(lines_from(*number)?, layout)));
    }
    let found = head.first().map_or("nothing".into(), |line| excerpt(&line.text));
    let expected = "expected curves, or a header with a column named curve, a1 to a6, or a4 and a6";
    Err(fault(format!("{expected}; found {found}")))
}

/// Reads the first lines of a file that are not comments, each with the comments above it.
fn read_head(path: &Path) -> Result<Vec<HeadLine>> {
    const MAX_COMMENTS: usize = 1000;
    let mut lines = Lines::open(path)?;
    let mut head = Vec::new();
    let mut comments = Vec::new();
    while head.len() < SAMPLE_LINES
        && let Some((bytes, is_whole)) = lines.read_start(SAMPLE_BYTES)?
    {
        let text = String::from_utf8_lossy(&bytes).into_owned();
        if is_content(&text) {
            head.push(HeadLine {
                number: lines.number,
                text,
                comments: std::mem::take(&mut comments),
            });
        } else if text.contains(char::is_alphabetic) {
            comments.truncate(MAX_COMMENTS);
            comments.push(text);
        }
        if !is_whole {
            break;
        }
    }
    Ok(head)
}

/// Returns the layout of rows without a header. Fails if the rows are ambiguous and the user has
/// not named a format.
fn choose_layout(sample: &Sample, format: Option<Format>) -> std::result::Result<Layout, String> {
    // A bad first line should not hide the layout of the others.
    let layout = match (format, sample.rows.iter().find_map(|row| Layout::of(row))) {
        (Some(Format::Allcurves), _) => Layout::Cremona,
        (None, Some(Layout::Cremona)) => sample.check_cremona().map(|()| Layout::Cremona)?,
        (None, Some(Layout::Plain { .. }) | None) => {
            sample.check_plain()?;
            Layout::Plain { has_rank: sample.has_rank(), is_forced: false }
        }
        (None, Some(other)) => other,
        (Some(_), _) => Layout::Plain { has_rank: sample.has_rank(), is_forced: true },
    };
    Ok(layout)
}

/// Returns the line number of the first row, and a header with the `names` that the user gave.
fn find_named_row(
    head: &[HeadLine],
    names: &[String],
    format: Option<Format>,
) -> std::result::Result<(usize, Header), String> {
    let names: Vec<String> = names.iter().map(|name| name.trim().to_lowercase()).collect();
    let mut rows = head.iter().skip(usize::from(format == Some(Format::Csv))).skip_while(|line| {
        format != Some(Format::List)
            && is_title(&line.text)
            && Delimited::header_from_names(&names, &line.text, true).is_none()
    });
    let first = rows.next().ok_or("the file lists no curve")?;
    match Delimited::header_from_names(&names, &first.text, false) {
        Some(header) => Ok((first.number, header)),
        None => Err(format!(
            "{} must name each cell of a row, and among them a curve, a1 to a6, a4 and a6, or c4 \
             and c6; line {} is {}",
            columns_option(&names.join(",")),
            first.number,
            excerpt(&first.text)
        )),
    }
}

/// Returns the header in a comment such as `#,a1,a2,a3,a4,a6` or `# a4 a6 rank`, if the first row
/// fits the header and could be read as a different curve without it.
fn commented_header(comment: &str, row: &str) -> Option<Header> {
    let candidates = [comment, comment.trim_start_matches(['#', '/', '\\', ' '])];
    let mut headers = candidates.into_iter().filter_map(|line| Delimited::header(line, row));
    let (curve, header) = headers.find_map(|header| Some((header.curve_of(row)?, header)))?;
    let without_header = plain_cells(row)
        .ok()
        .and_then(|(cells, index)| cells[index].parse::<mordell_arith::Model>().ok());
    let is_indexed = header.names.len() > 5 && !row.contains('[');
    (is_indexed && header.names[0] != "a1"
        || without_header.is_none_or(|model| model.to_string() != curve))
    .then_some(header)
}

/// Returns whether a line is prose or an unknown header, rather than a row of data, even a damaged
/// one.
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
    is_numbering(line) || !is_data && words.iter().any(|word| word.starts_with(char::is_alphabetic))
}

/// Returns whether a line is `0,1,2,…`, which pandas writes for columns that have no names.
fn is_numbering(line: &str) -> bool {
    let cells: Vec<&str> = line
        .split([',', ';', '\t', '|', ' '])
        .map(|it| it.trim_matches('"'))
        .filter(|it| !it.is_empty())
        .collect();
    let min_cells = if line.contains([',', ';', '\t']) { 3 } else { 7 };
    cells.len() >= min_cells && cells.iter().enumerate().all(|(i, cell)| *cell == i.to_string())
}
