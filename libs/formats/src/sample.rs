//! Whether the first lines of a file without a known header bear out the reading that they look like.
//!
//! Five numbers in a row are a curve, and so is any pair. So each check here looks for a sign that
//! they are something else, and then names both readings.

use mordell_arith::{Integer, Model, NoProgress, excerpt, parse_integer};

use crate::cremona_label::conductor_of_label;
use crate::listing::{is_cremona, is_number, length, plain, words};
use crate::options::{columns_option, format_option, two_readings};
use crate::titles::identifier;

/// Below this, the root number of a curve is quick to find.
const EASY_CONDUCTOR: u64 = 1_000_000_000_000_000;

const FIRST_PRIMES: [i64; 8] = [2, 3, 5, 7, 11, 13, 17, 19];

/// The start of a file.
pub(crate) struct Sample<'a> {
    pub file_name: &'a str,
    /// The comments and titles above the rows, in lower case.
    pub notes: String,
    /// The title just above the first row.
    pub title: Option<&'a str>,
    pub rows: Vec<&'a str>,
}

/// A doubt, as a message.
type Verdict = Result<(), String>;

impl Sample<'_> {
    /// ecdata's opt_man, 2adic and iwasawa have the layout of allcurves, with other numbers in it.
    pub fn check_cremona(&self) -> Verdict {
        let is_allcurves = |row: &&str| {
            let cells = words(row);
            let curve = cells.get(3).and_then(|cell| cell.parse::<mordell_arith::Curve>().ok());
            let Some(curve) = curve.filter(|_| is_cremona(&cells)) else { return true };
            let is_easy = cells[0].parse().is_ok_and(|conductor: u64| conductor < EASY_CONDUCTOR);
            cells[5] == curve.torsion_order().to_string()
                && (!is_easy || has_parity(&curve, &cells[4]))
        };
        if self.is_one_of(&["opt_man", "2adic", "iwasawa"]) || !self.rows.iter().all(is_allcurves) {
            return Err(two_readings(
                "the two numbers after the curve, which do not fit it as its rank and torsion order,",
                [
                    ("those all the same", format_option("allcurves")),
                    ("others", format_option("list")),
                ],
            ));
        }
        Ok(())
    }

    pub fn check_plain(&self) -> Verdict {
        let numbers: Vec<Vec<Integer>> =
            self.rows.iter().map_while(|row| bare_numbers(row)).collect();
        if self.is_one_of(&["count", "aplist", "growth", "alllabels", "shas"]) {
            return Err(format!(
                "ecdata's table of this name lists no curves; if this file does, give {}",
                format_option("list")
            ));
        }
        self.check_header()?;
        self.check_invariants()?;
        self.check_first_line()?;
        self.check_lists()?;
        check_bare_numbers(&numbers)
    }

    /// Whether the one number after five bare ones can be the rank, as in eclib's lists.
    pub fn has_rank(&self) -> bool {
        self.rows.iter().filter_map(|row| plain(row).ok()).all(|(cells, _)| match &cells[..] {
            [curve, rank] => {
                let is_easy = curve.len() <= 40;
                curve.parse().ok().filter(|_| is_easy).is_none_or(|curve| has_parity(&curve, rank))
            }
            _ => true,
        })
    }

    /// Whether the file is named as one of ecdata's, such as `count.00000-09999`.
    fn is_one_of(&self, tables: &[&str]) -> bool {
        let mut parts = self.file_name.split('.');
        parts.any(|part| tables.contains(&part))
            && parts
                .any(|range| range.starts_with(|c: char| c.is_ascii_digit()) && range.contains('-'))
    }

    /// A header that names no curve says that the bare numbers below it are something else.
    fn check_header(&self) -> Verdict {
        let (Some(title), Some(row)) = (self.title, self.rows.first()) else { return Ok(()) };
        let count = |line: &str, separator| {
            line.split(separator).filter(|cell| !cell.trim().is_empty()).count()
        };
        let heads = |separator: char| match (count(row, separator), count(title, separator)) {
            (2, 2) => true,
            (cells @ 3.., names) if separator != ' ' => {
                cells == names || cells > 5 && cells == names + 1
            }
            _ => false,
        };
        if !row.contains(['[', '=']) && crate::delimited::SEPARATORS.into_iter().any(heads) {
            return Err(format!(
                "expected curves, or a header with a column named curve, a1 to a6, or a4 and a6; \
                 found {}. Name the columns with {}",
                excerpt(title),
                columns_option("name,a1,a2,a3,a4,a6")
            ));
        }
        Ok(())
    }

    fn check_invariants(&self) -> Verdict {
        let words: Vec<String> = self
            .notes
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .map(|it| it.replace('_', ""))
            .collect();
        let says = |word: &str| words.iter().any(|said| said == word);
        let is_pair =
            |row: &&str| plain(row).is_ok_and(|(cells, curve)| length(&cells[curve]) == 2);
        if says("c4") && says("c6") && self.rows.iter().all(is_pair) {
            return Err(two_readings(
                "each pair",
                [
                    (
                        "the invariants c4 and c6, which a comment mentions,",
                        columns_option("c4,c6"),
                    ),
                    ("a4 and a6", format_option("list")),
                ],
            ));
        }
        Ok(())
    }

    fn check_first_line(&self) -> Verdict {
        let [first, others @ ..] = &self.rows[..] else { return Ok(()) };
        let Some(numbers) = bare_numbers(first).filter(|_| !others.is_empty()) else {
            return Ok(());
        };
        let others: Vec<Option<Vec<Integer>>> =
            others.iter().map(|row| bare_numbers(row)).collect();
        let counts_from = |start: i32| {
            first.contains([',', ';', '\t']) && (start..).zip(&numbers).all(|(i, n)| *n == i)
        };
        let is_unlike = match numbers.len() {
            2 if others.iter().all(|row| row.as_ref().is_none_or(|row| row.len() != 2)) => true,
            2 => counts_from(0) && others.iter().flatten().all(|row| row[0] != 0),
            5 => counts_from(1) && others.iter().flatten().all(|row| is_reduced(row)),
            _ => false,
        };
        if is_unlike {
            return Err(two_readings(
                &format!("the first line, {},", excerpt(first.trim())),
                [
                    ("a curve", format_option("list")),
                    ("a header or settings", format_option("csv")),
                ],
            ));
        }
        Ok(())
    }

    /// A list beside other cells may hold a torsion structure, a point, primes or traces.
    fn check_lists(&self) -> Verdict {
        let rows: Vec<_> = self
            .rows
            .iter()
            .filter_map(|row| plain(row).ok())
            .filter(|it| it.0.len() > 1)
            .collect();
        let Some((first, place)) = rows.first() else { return Ok(()) };
        let names = self.title.map(words).filter(|names| names.len() == first.len());
        let name = names.map(|names| identifier(&names[*place]));
        let mentions = |parts: &[&str]| {
            name.as_ref().is_some_and(|name| parts.iter().any(|it| name.contains(it)))
        };
        let is_named_curve = mentions(&["curve", "coef", "model", "eq", "weier", "a4"])
            || name.as_deref().is_some_and(|name| ["e", "ec", "ab", "a_b"].contains(&name));
        let is_torsion = |(cells, place): &(Vec<String>, usize)| {
            ["[2,2]", "[2,4]", "[2,6]", "[2,8]"].contains(&cells[*place].replace(' ', "").as_str())
        };
        let is_other = match length(&first[*place]) {
            2 => name.is_some() || first[*place].starts_with('{') || rows.iter().all(is_torsion),
            _ => mentions(&["ap", "a_p", "trace", "prime", "degree", "point"]),
        };
        let misfits = rows.iter().filter(|(cells, place)| contradicts_label(cells, *place)).count();
        if is_other && !is_named_curve || 2 * misfits > rows.len() {
            return Err(format!(
                "no column is named curve, and {} may be a curve or some other list; if it is a curve, give {} or name it with {}",
                excerpt(&first[*place]),
                format_option("list"),
                columns_option("name,curve")
            ));
        }
        Ok(())
    }
}

/// More than five numbers in a row may start with a curve, or with an index, or be traces.
fn check_bare_numbers(rows: &[Vec<Integer>]) -> Verdict {
    // eclib ends a list with zeros.
    let rows: Vec<&[Integer]> =
        rows.iter().filter(|row| row.iter().any(|n| *n != 0)).map(|row| &row[..]).collect();
    if rows.is_empty() || rows.iter().any(|row| row.len() <= 5) {
        return Ok(());
    }
    let are_reduced = |skipped: usize| rows.iter().all(|row| is_reduced(&row[skipped..]));
    let is_counting =
        rows.len() > 1 && rows.windows(2).all(|pair| pair[0][0].clone() + 1 == pair[1][0]);
    let are_primes = |row: &[Integer]| row.iter().zip(FIRST_PRIMES).all(|(n, p)| *n == p);
    let are_traces =
        |row: &&[Integer]| row.iter().zip(FIRST_PRIMES).all(|(a, p)| a.clone().square() <= 4 * p);
    let may_be_traces = are_primes(rows[0])
        || rows.iter().all(are_traces) && rows.iter().any(|row| row[5..].iter().any(|n| *n < 0));
    let is_rank = |row: &&[Integer]| row.len() == 6 && row[5] >= 0 && row[5] < 30;
    let is_sure = are_reduced(0) && (!are_reduced(1) || rows.iter().all(is_rank) && !is_counting);
    if !are_reduced(0) && may_be_traces {
        Err(format!(
            "these rows may be traces a_p, which give no curve, or start with a curve's coefficients; \
             choose the second with {}",
            format_option("list")
        ))
    } else if !is_sure && (is_counting || are_reduced(1)) {
        Err(two_readings(
            "the first number of a row",
            [("a1", format_option("list")), ("an index", columns_option("index,a1,a2,a3,a4,a6"))],
        ))
    } else {
        Ok(())
    }
}

/// Whether the numbers start as a reduced model does, with a1 and a3 in {0, 1} and |a2| ≤ 1.
fn is_reduced(numbers: &[Integer]) -> bool {
    matches!(numbers, [a1, a2, a3, _, _, ..] if [a1, a3].iter().all(|a| **a == 0 || **a == 1) && *a2.as_abs() <= 1)
}

/// The integers of a line that has nothing else.
fn bare_numbers(line: &str) -> Option<Vec<Integer>> {
    let cells = words(line.split_once(" #").map_or(line, |(before, _)| before));
    cells
        .iter()
        .map(|cell| parse_integer(&cell.replace('−', "-")).filter(|_| is_number(cell)))
        .collect()
}

fn has_parity(curve: &mordell_arith::Curve, rank: &str) -> bool {
    let is_even = rank.parse::<u8>().map(|rank| rank % 2 == 0);
    curve.reduction(&[], &NoProgress).ok().is_none_or(|it| is_even == Ok(it.root_number > 0))
}

/// Whether a row has a label whose conductor has a prime at which the row's curve is not bad.
fn contradicts_label(cells: &[String], place: usize) -> bool {
    let Some(conductor) = cells.iter().find_map(|cell| conductor_of_label(cell)) else {
        return false;
    };
    let curve = cells[place].parse::<Model>().and_then(|model| model.curve());
    curve.is_ok_and(|curve| !curve.may_be_bad_at_primes_of(conductor))
}
