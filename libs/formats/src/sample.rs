//! Checks that the first lines of a file without a known header fit the layout that they appear to
//! have.
//!
//! Almost any five numbers, or any two, define a curve. So each check looks for a sign that the
//! numbers are something else, and if it finds one, fails with a message that gives both readings.

use mordell_arith::{Integer, Model, NoProgress, excerpt, parse_integer};

use crate::cremona_label::conductor_of_label;
use crate::listing::{coefficient_count, is_cremona, is_number, plain_cells, words};
use crate::options::{ambiguity_message, columns_option, format_option};
use crate::titles::identifier;

/// The conductor below which the root number of a curve is quick to compute.
const MAX_CHECKED_CONDUCTOR: u64 = 1_000_000_000_000_000;

/// The length of a curve's text up to which its root number is quick to compute.
const MAX_CHECKED_CURVE_BYTES: usize = 40;

/// The bound below which a number that follows a curve is a plausible rank.
const RANK_LIMIT: i32 = 30;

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

/// The result of a check. The error is a message that describes the ambiguity.
type CheckResult = Result<(), String>;

impl Sample<'_> {
    /// Checks that the two numbers after each curve are its rank and torsion order. ecdata's
    /// opt_man, 2adic and iwasawa have the layout of allcurves, but other numbers in those columns.
    pub fn check_cremona(&self) -> CheckResult {
        let is_allcurves = |row: &&str| {
            let cells = words(row);
            let curve = cells.get(3).and_then(|cell| cell.parse::<mordell_arith::Curve>().ok());
            let Some(curve) = curve.filter(|_| is_cremona(&cells)) else { return true };
            let is_small =
                cells[0].parse().is_ok_and(|conductor: u64| conductor < MAX_CHECKED_CONDUCTOR);
            cells[5] == curve.torsion_order().to_string()
                && (!is_small || rank_fits_root_number(&curve, &cells[4]))
        };
        if self.is_ecdata_table(&["opt_man", "2adic", "iwasawa"])
            || !self.rows.iter().all(is_allcurves)
        {
            return Err(ambiguity_message(
                "the two numbers after the curve, which do not fit it as its rank and torsion \
                 order,",
                [
                    ("the rank and torsion order nonetheless", format_option("allcurves")),
                    ("other values", format_option("list")),
                ],
            ));
        }
        Ok(())
    }

    /// Checks that nothing suggests that the rows are other than a plain list of curves.
    pub fn check_plain(&self) -> CheckResult {
        let numbers: Vec<Vec<Integer>> =
            self.rows.iter().map_while(|row| bare_numbers(row)).collect();
        if self.is_ecdata_table(&["count", "aplist", "growth", "alllabels", "shas"]) {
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

    /// Returns whether a single number after five bare ones can be the rank, as in eclib's lists.
    pub fn has_rank(&self) -> bool {
        self.rows.iter().filter_map(|row| plain_cells(row).ok()).all(
            |(cells, _)| match &cells[..] {
                [curve, rank] => {
                    let is_small = curve.len() <= MAX_CHECKED_CURVE_BYTES;
                    curve
                        .parse()
                        .ok()
                        .filter(|_| is_small)
                        .is_none_or(|curve| rank_fits_root_number(&curve, rank))
                }
                _ => true,
            },
        )
    }

    /// Returns whether the file is named like one of these tables of ecdata, such as
    /// `count.00000-09999`.
    fn is_ecdata_table(&self, tables: &[&str]) -> bool {
        let mut parts = self.file_name.split('.');
        parts.any(|part| tables.contains(&part))
            && parts
                .any(|range| range.starts_with(|c: char| c.is_ascii_digit()) && range.contains('-'))
    }

    /// Fails if bare numbers stand below a header that names no curve, because they are then
    /// probably something else.
    fn check_header(&self) -> CheckResult {
        let (Some(title), Some(row)) = (self.title, self.rows.first()) else { return Ok(()) };
        let count = |line: &str, separator| {
            line.split(separator).filter(|cell| !cell.trim().is_empty()).count()
        };
        let is_header_with =
            |separator: char| match (count(row, separator), count(title, separator)) {
                (2, 2) => true,
                (cells @ 3.., names) if separator != ' ' => {
                    cells == names || cells > 5 && cells == names + 1
                }
                _ => false,
            };
        if !row.contains(['[', '=']) && crate::delimited::SEPARATORS.into_iter().any(is_header_with)
        {
            return Err(format!(
                "expected curves, or a header with a column named curve, a1 to a6, or a4 and a6; \
                 found {}. Name the columns with {}",
                excerpt(title),
                columns_option("name,a1,a2,a3,a4,a6")
            ));
        }
        Ok(())
    }

    /// Fails if every curve is a pair of numbers and the notes above them mention c4 and c6.
    fn check_invariants(&self) -> CheckResult {
        let words: Vec<String> = self
            .notes
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .map(|it| it.replace('_', ""))
            .collect();
        let mentions_word = |word: &str| words.iter().any(|note_word| note_word == word);
        let is_pair = |row: &&str| {
            plain_cells(row).is_ok_and(|(cells, curve)| coefficient_count(&cells[curve]) == 2)
        };
        if mentions_word("c4") && mentions_word("c6") && self.rows.iter().all(is_pair) {
            return Err(ambiguity_message(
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

    /// Fails if the first line differs from the others in a way that suggests a header or settings.
    fn check_first_line(&self) -> CheckResult {
        let [first, others @ ..] = &self.rows[..] else { return Ok(()) };
        let Some(numbers) = bare_numbers(first).filter(|_| !others.is_empty()) else {
            return Ok(());
        };
        let others: Vec<Option<Vec<Integer>>> =
            others.iter().map(|row| bare_numbers(row)).collect();
        let counts_from = |start: i32| {
            first.contains([',', ';', '\t']) && (start..).zip(&numbers).all(|(i, n)| *n == i)
        };
        let is_unlike_others = match numbers.len() {
            2 if others.iter().all(|row| row.as_ref().is_none_or(|row| row.len() != 2)) => true,
            2 => counts_from(0) && others.iter().flatten().all(|row| row[0] != 0),
            5 => counts_from(1) && others.iter().flatten().all(|row| is_reduced(row)),
            _ => false,
        };
        if is_unlike_others {
            return Err(ambiguity_message(
                &format!("the first line, {},", excerpt(first.trim())),
                [
                    ("a curve", format_option("list")),
                    ("a header or settings", format_option("csv")),
                ],
            ));
        }
        Ok(())
    }

    /// Fails if the list that would be read as the curve may be a torsion structure, a point, or a
    /// list of primes or traces.
    fn check_lists(&self) -> CheckResult {
        let rows: Vec<_> = self
            .rows
            .iter()
            .filter_map(|row| plain_cells(row).ok())
            .filter(|it| it.0.len() > 1)
            .collect();
        let Some((first, index)) = rows.first() else { return Ok(()) };
        let names = self.title.map(words).filter(|names| names.len() == first.len());
        let name = names.map(|names| identifier(&names[*index]));
        let mentions = |parts: &[&str]| {
            name.as_ref().is_some_and(|name| parts.iter().any(|it| name.contains(it)))
        };
        let is_named_curve = mentions(&["curve", "coef", "model", "eq", "weier", "a4"])
            || name.as_deref().is_some_and(|name| ["e", "ec", "ab", "a_b"].contains(&name));
        let is_torsion = |(cells, index): &(Vec<String>, usize)| {
            ["[2,2]", "[2,4]", "[2,6]", "[2,8]"].contains(&cells[*index].replace(' ', "").as_str())
        };
        let is_other = match coefficient_count(&first[*index]) {
            2 => name.is_some() || first[*index].starts_with('{') || rows.iter().all(is_torsion),
            _ => mentions(&["ap", "a_p", "trace", "prime", "degree", "point"]),
        };
        let contradictions =
            rows.iter().filter(|(cells, index)| contradicts_label(cells, *index)).count();
        if is_other && !is_named_curve || 2 * contradictions > rows.len() {
            return Err(format!(
                "no column is named curve, and {} may be a curve or some other list; if it is a \
                 curve, give {} or name it with {}",
                excerpt(&first[*index]),
                format_option("list"),
                columns_option("name,curve")
            ));
        }
        Ok(())
    }
}

/// Fails if rows of more than five numbers, which would be read as starting with a curve, may
/// instead start with an index or be traces.
fn check_bare_numbers(rows: &[Vec<Integer>]) -> CheckResult {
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
    let is_rank = |row: &&[Integer]| row.len() == 6 && row[5] >= 0 && row[5] < RANK_LIMIT;
    let starts_with_curve =
        are_reduced(0) && (!are_reduced(1) || rows.iter().all(is_rank) && !is_counting);
    if !are_reduced(0) && may_be_traces {
        Err(format!(
            "these rows may be traces a_p, which give no curve, or start with a curve's \
             coefficients; choose the second with {}",
            format_option("list")
        ))
    } else if !starts_with_curve && (is_counting || are_reduced(1)) {
        Err(ambiguity_message(
            "the first number of a row",
            [("a1", format_option("list")), ("an index", columns_option("index,a1,a2,a3,a4,a6"))],
        ))
    } else {
        Ok(())
    }
}

/// Returns whether the numbers start like a reduced model, with a1 and a3 in {0, 1} and |a2| ≤ 1.
fn is_reduced(numbers: &[Integer]) -> bool {
    matches!(numbers, [a1, a2, a3, _, _, ..]
        if [a1, a3].iter().all(|a| **a == 0 || **a == 1) && *a2.as_abs() <= 1)
}

/// Returns the integers of a line, or `None` if the line contains anything else.
fn bare_numbers(line: &str) -> Option<Vec<Integer>> {
    let cells = words(line.split_once(" #").map_or(line, |(before, _)| before));
    cells
        .iter()
        .map(|cell| parse_integer(&cell.replace('−', "-")).filter(|_| is_number(cell)))
        .collect()
}

/// Returns whether the parity of `rank` agrees with the root number of the curve. Returns true if
/// the root number cannot be computed.
fn rank_fits_root_number(curve: &mordell_arith::Curve, rank: &str) -> bool {
    let is_even = rank.parse::<u8>().map(|rank| rank % 2 == 0);
    curve.reduction(&[], &NoProgress).ok().is_none_or(|it| is_even == Ok(it.root_number > 0))
}

/// Returns whether a row has a label whose conductor is divisible by a prime that does not divide
/// the discriminant of the row's curve.
fn contradicts_label(cells: &[String], index: usize) -> bool {
    let Some(conductor) = cells.iter().find_map(|cell| conductor_of_label(cell)) else {
        return false;
    };
    let curve = cells[index].parse::<Model>().and_then(|model| model.curve());
    curve.is_ok_and(|curve| !curve.may_be_bad_at_primes_of(conductor))
}
