//! Reads files that have no header and one curve on each line: ecdata, Stein–Watkins, BHKSSW and
//! plain lists.

use mordell_arith::{Model, excerpt, parse_integer};

use crate::Result;
use crate::cremona_label::CONDUCTOR_LIMIT;
use crate::delimited::{SEPARATORS, cells, end_of_group};
use crate::options::{columns_option, format_option};
use crate::records::{Record, Records, unnamed};
use crate::text::Lines;

const BHKSSW_COLUMNS: [&str; 18] = [
    "curve",
    "height",
    "a4",
    "a6",
    "conductor",
    "tamagawa_product",
    "torsion_n1",
    "torsion_n2",
    "selmer_rank",
    "root_number",
    "analytic_rank_bound",
    "mwrank_upper",
    "mwrank_lower",
    "mwrank_time",
    "delta",
    "magma_rank",
    "rank",
    "cm",
];

/// The number of cells in a line of BHKSSW. Five of them form the column `curve`.
const BHKSSW_CELLS: usize = 22;

const STEIN_WATKINS_COLUMNS: [&str; 11] = [
    "curve",
    "conductor",
    "bad_primes",
    "rank",
    "l_leading",
    "isogeny_degree",
    "modular_degree",
    "discriminant_valuations",
    "sha",
    "torsion",
    "modular_degree_flags",
];

/// The layout of a file without a header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layout {
    /// The files of Balakrishnan, Ho, Kaplan, Spicer, Stein and Weigandt, with their separator.
    Bhkssw(char),
    /// ecdata's allcurves and curves.
    Cremona,
    /// ecdata's allgens, which also lists generators and torsion points.
    Allgens,
    /// The Stein–Watkins database, in which a line for each isogeny class precedes its curves.
    SteinWatkins,
    /// A curve in any notation, with any other cells around it.
    Plain {
        /// Whether one number after five bare ones is the rank.
        has_rank: bool,
        /// Whether the user chose this layout. If so, the first five numbers of a row of bare
        /// numbers are always the curve.
        is_forced: bool,
    },
}

type Cells = std::result::Result<Vec<String>, String>;

impl Layout {
    /// Returns the layout in which this line is valid, if there is one.
    pub fn of(line: &str) -> Option<Self> {
        let is_bhkssw = |&separator: &char| {
            cells(line, separator).is_some_and(|row| {
                row.len() == BHKSSW_CELLS && row[..9].iter().all(|cell| is_integer(cell))
            })
        };
        if let Some(separator) = SEPARATORS[..4].iter().copied().find(is_bhkssw) {
            return Some(Self::Bhkssw(separator));
        }
        let words = words(line);
        match () {
            _ if is_cremona(&words) && words[5].starts_with('[') => Some(Self::Allgens),
            _ if is_cremona(&words) => Some(Self::Cremona),
            _ if is_class_line(&words) => Some(Self::SteinWatkins),
            _ => plain_cells(line)
                .is_ok_and(|(cells, i)| cells[i].parse::<Model>().is_ok())
                .then_some(Self::Plain { has_rank: false, is_forced: false }),
        }
    }
}

/// A reader of the rows of a file without a header.
pub(crate) struct Listing {
    lines: Lines<'static>,
    layout: Layout,
    names: Vec<String>,
    /// The cells of the latest line that describes an isogeny class, in a Stein–Watkins file.
    class: Option<Vec<String>>,
    has_rows: bool,
    /// A line that was read ahead, while looking for curves after an end mark.
    pending: Option<String>,
}

impl Listing {
    pub fn new(lines: Lines<'static>, layout: Layout) -> Self {
        let cremona = ["conductor", "class", "number", "curve", "rank"];
        let names = match layout {
            Layout::Bhkssw(_) => BHKSSW_COLUMNS.into(),
            Layout::SteinWatkins => STEIN_WATKINS_COLUMNS.into(),
            Layout::Cremona => [&["cremona_label"][..], &cremona, &["torsion_order"]].concat(),
            Layout::Allgens => [
                &["cremona_label"][..],
                &cremona,
                &["torsion_structure", "generators", "torsion_points"],
            ]
            .concat(),
            Layout::Plain { .. } => Vec::new(),
        };
        Self {
            lines,
            layout,
            names: names.into_iter().map(Into::into).collect(),
            class: None,
            has_rows: false,
            pending: None,
        }
    }

    /// Returns the cells of a line, or `None` if the line is not a row.
    fn row(&mut self, line: &str) -> Option<Cells> {
        let expected = |what: &str| Err(format!("expected {what}: {}", excerpt(line)));
        let mut cells = match self.layout {
            Layout::Bhkssw(separator) => cells(line, separator).unwrap_or_default(),
            Layout::Plain { has_rank, is_forced } => {
                return Some(self.plain_row(line, has_rank, is_forced));
            }
            _ => words(line),
        };
        Some(match self.layout {
            Layout::Bhkssw(_) if cells.len() != BHKSSW_CELLS => {
                expected(&format!("{BHKSSW_CELLS} cells"))
            }
            Layout::Bhkssw(_) => {
                let curve = format!("[{}]", cells.drain(1..6).collect::<Vec<_>>().join(","));
                Ok([vec![curve], cells].concat())
            }
            Layout::SteinWatkins if !cells.first()?.starts_with('[') => {
                self.class = is_class_line(&cells).then_some(cells);
                // The line of a class yields no row, unless it is malformed and yields a bad one.
                self.class.is_none().then(|| {
                    expected("a class: conductor, primes, rank, L-value and two degrees")
                })?
            }
            Layout::SteinWatkins => match (&self.class, &cells[..]) {
                (Some(class), [curve, valuations, sha, torsion]) => {
                    // An X marks a value that was not computed. The modular degree may be preceded
                    // by the flags + and *.
                    let known = |cell: &str| {
                        if cell.eq_ignore_ascii_case("x") { String::new() } else { cell.into() }
                    };
                    let degree = class[5].trim_start_matches(['+', '*']);
                    let flags = class[5][..class[5].len() - degree.len()].to_owned();
                    let torsion = torsion.to_lowercase();
                    let torsion = torsion
                        .strip_suffix('x')
                        .map_or(format!("[{torsion}]"), |n| format!("[2,{n}]"));
                    let class_cells =
                        class[..5].iter().map(String::as_str).chain([degree]).map(known);
                    let curve_cells =
                        [valuations.clone(), known(sha), torsion.replace("[1]", "[]"), flags];
                    Ok([curve.clone()].into_iter().chain(class_cells).chain(curve_cells).collect())
                }
                _ => expected("a curve, valuations, Sha and torsion, below the line of a class"),
            },
            _ if !is_cremona(&cells) => {
                expected("conductor, class, number, curve, rank and torsion")
            }
            layout => {
                cells[1].make_ascii_lowercase();
                // Other lists in this layout go further than Cremona's, but their class codes are
                // not his, so those curves get no Cremona label.
                let is_labelled =
                    cells[0].parse().is_ok_and(|conductor: u64| conductor < CONDUCTOR_LIMIT);
                cells.insert(0, if is_labelled { cells[..3].concat() } else { String::new() });
                if layout == Layout::Cremona {
                    self.widen(cells.len(), |i| unnamed(i - 1));
                    return Some(self.check_width(cells, line));
                }
                // The generators come first, and then one point for each factor of the torsion.
                let mut points = cells.split_off(7);
                let rank = cells[5].parse().unwrap_or(usize::MAX);
                let factors =
                    cells[6].split(',').filter(|factor| factor.contains(char::is_numeric)).count();
                if points.len().checked_sub(factors) != Some(rank) {
                    return Some(expected(
                        "a point for each generator, and for each factor of the torsion",
                    ));
                }
                let torsion = points.split_off(rank);
                Ok([
                    cells,
                    [points, torsion].map(|points| format!("[{}]", points.join(","))).into(),
                ]
                .concat())
            }
        })
    }

    fn plain_row(&mut self, line: &str, has_rank: bool, is_forced: bool) -> Cells {
        let (cells, curve) = split_plain(line, is_forced)?;
        if self.names.is_empty() {
            // In eclib's lists, five bare numbers are followed by the rank.
            let has_rank = has_rank
                && cells.len() == 2
                && !line.contains('[')
                && cells[1].parse::<u8>().is_ok();
            self.widen(cells.len(), |i| match i {
                _ if i == curve => "curve".into(),
                _ if has_rank => "rank".into(),
                _ => unnamed(i),
            });
        } else if self.names.get(curve).is_none_or(|name| name != "curve") {
            return Err(format!("the curve is not where the first line has it: {}", excerpt(line)));
        }
        self.check_width(cells, line)
    }

    /// Adds names for the extra columns, if the first row has more than the layout names.
    fn widen(&mut self, width: usize, name: impl Fn(usize) -> String) {
        if !std::mem::replace(&mut self.has_rows, true) {
            self.names.extend((self.names.len()..width).map(name));
        }
    }

    /// Checks that a line has as many cells as the first, because a missing or extra number would
    /// shift the others.
    fn check_width(&self, cells: Vec<String>, line: &str) -> Cells {
        let expected = self.names.len();
        let found = cells.len();
        if found == expected {
            return Ok(cells);
        }
        let extra = |width: usize| width - 1 - usize::from(self.layout == Layout::Cremona);
        let expected = extra(expected);
        let found = extra(found);
        Err(format!(
            "expected {expected} cell(s) beside the curve, as in the first line, found {found}: {}",
            excerpt(line)
        ))
    }
}

impl Records for Listing {
    fn names(&self) -> &[String] {
        &self.names
    }

    fn next(&mut self) -> Result<Option<Record>> {
        loop {
            let text = if self.pending.is_some() {
                self.pending.take()
            } else {
                self.lines.read_content()?
            };
            let Some(text) = text else { return Ok(None) };
            let line = self.lines.number;
            // eclib ends a list with a line of zeros, which prose may follow. If another curve
            // follows, the line of zeros is an error.
            if matches!(self.layout, Layout::Plain { .. })
                && text.chars().all(|c| "0[],; \t".contains(c))
                && !self.names.is_empty()
            {
                while self.pending.is_none() {
                    let Some(later) = self.lines.read_content()? else { return Ok(None) };
                    self.pending = Some(later).filter(|later| Layout::of(later).is_some());
                }
                let cause = format!(
                    "this is a singular curve, or an end mark with curves after it: {}",
                    excerpt(&text)
                );
                return Ok(Some(Record::new(line, Err(cause))));
            } else if let Some(cells) = self.row(&text) {
                return Ok(Some(Record::new(line, cells)));
            }
        }
    }
}

/// Returns the cells of a line of a plain list, and the index of the cell that is the curve.
pub(crate) fn plain_cells(line: &str) -> std::result::Result<(Vec<String>, usize), String> {
    split_plain(line, false)
}

fn split_plain(line: &str, is_forced: bool) -> std::result::Result<(Vec<String>, usize), String> {
    let line = line.split_once(" #").map_or(line, |(before, _)| before);
    let whole = line.trim_matches(|c: char| c.is_whitespace() || ",;|\"".contains(c));
    let mut words = words(line);
    let numbers = words.iter().take_while(|word| is_number(word)).count();
    let is_group = |word: &String| word.ends_with([']', ')', '}']) || word.contains('=');
    // A list of five coefficients is preferred to an earlier pair, which may be a set of primes.
    let is_whole_curve = |word: &String| {
        is_group(word)
            && coefficient_count(word) == 5
            && !word.starts_with('{')
            && word.parse::<Model>().is_ok()
    };
    let group = match words.iter().filter(|word| is_group(word)).count() {
        0 | 1 => None,
        _ => words.iter().position(is_whole_curve),
    };
    let group = group.or_else(|| words.iter().position(is_group));
    if whole.parse::<Model>().is_ok()
        || words.iter().any(|word| word.contains('=') && !word.contains(['^', '²']))
    {
        Ok((vec![whole.into()], 0))
    } else if let Some(curve) = group.filter(|_| numbers < 5) {
        Ok((words, curve))
    } else if numbers > 5 && !is_forced && parse_integer(&words[0]).is_some_and(|first| first >= 11)
    {
        // The first number may be a conductor, since the smallest conductor is 11.
        Err(format!(
            "cannot tell which numbers are the curve in {}; give {} if the first five are, or \
             name them with {}",
            excerpt(line),
            format_option("list"),
            columns_option("conductor,a1,a2,a3,a4,a6")
        ))
    } else if numbers >= 5 {
        let curve = format!("[{}]", words.drain(..5).collect::<Vec<_>>().join(","));
        Ok(([vec![curve], words].concat(), 0))
    } else {
        Ok((vec![whole.into()], 0))
    }
}

/// Splits a line at whitespace, commas, semicolons and `|`, except inside brackets and quotes.
pub(crate) fn words(line: &str) -> Vec<String> {
    let is_separator = |c: char| c.is_whitespace() || ",;|".contains(c);
    let mut words = Vec::new();
    let mut rest = line.trim_start_matches(is_separator);
    while !rest.is_empty() {
        let quoted = rest.strip_prefix('"').and_then(|inner| Some(inner.find('"')? + 2));
        let unclosed = rest.starts_with(['[', '(', '{', '"']).then_some(rest.len());
        let end =
            quoted.or_else(|| end_of_group(rest)).or(unclosed).or_else(|| rest.find(is_separator));
        let (word, after) = rest.split_at(end.unwrap_or(rest.len()));
        words
            .extend(Some(word.trim_matches('"').trim().to_owned()).filter(|word| !word.is_empty()));
        rest = after.trim_start_matches(is_separator);
    }
    words
}

fn is_integer(cell: &str) -> bool {
    let digits = cell.trim_start_matches(['-', '−']);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// Returns whether a word looks like a number. Floats count, so that a rounded coefficient is
/// reported as such.
pub(crate) fn is_number(word: &str) -> bool {
    word.contains(|c: char| c.is_ascii_digit())
        && word.chars().all(|c| c.is_ascii_digit() || "+-−/.eE".contains(c))
}

/// Returns whether the words are a line of ecdata, such as `11 a 1 [0,-1,1,-10,-20] 0 5`.
pub(crate) fn is_cremona(words: &[String]) -> bool {
    matches!(words, [conductor, class, number, curve, rank, _, ..]
        if [conductor, number, rank].into_iter().all(|word| is_integer(word))
            && class.chars().all(|c| c.is_ascii_alphabetic())
            && curve.starts_with('['))
}

/// Returns whether the words describe an isogeny class in a Stein–Watkins file, as
/// `11 [11] 0 0.253842 25 +*1` does.
fn is_class_line(words: &[String]) -> bool {
    matches!(words, [conductor, primes, rank, value, _, _]
        if is_integer(conductor)
            && primes.starts_with('[')
            && is_integer(rank)
            && value.contains('.'))
}

/// Returns the number of coefficients with which a curve is written. An equation counts as five.
pub(crate) fn coefficient_count(curve: &str) -> usize {
    if curve.contains('=') {
        5
    } else {
        words(curve.trim_matches(|c: char| !c.is_ascii_digit())).len()
    }
}
