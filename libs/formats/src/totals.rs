//! Detects the row of totals that a spreadsheet puts below columns of coefficients. Sums of
//! coefficients are valid coefficients too, so that row would otherwise be read as a curve.

use arrow::array::{Array, AsArray};
use mordell_arith::excerpt;

use crate::options::format_option;

const LABELS: [&str; 9] =
    ["total", "totals", "grand total", "subtotal", "sum", "mean", "average", "min", "max"];

/// The smallest number of rows above a row of totals. With fewer rows, a curve is too likely to be
/// their sum by chance.
const MIN_TERMS: usize = 3;

/// Fails if the first cell of a row is a label such as "total".
pub(crate) fn check_label(first_column: &dyn Array, row: usize) -> Result<(), String> {
    let label = first_column.as_string::<i32>().value(row).trim().trim_end_matches(':');
    match LABELS.iter().any(|known| label.eq_ignore_ascii_case(known)) {
        true => Err(ambiguous_total_message(&format!("the row labelled {label}"))),
        false => Ok(()),
    }
}

fn ambiguous_total_message(subject: &str) -> String {
    format!(
        "{subject} may be a curve or the total of the rows above; choose the first with {}, \
         or remove the row",
        format_option("csv")
    )
}

/// The coefficients of the last curve so far, and the sums of those of all earlier curves, modulo
/// 2^128.
#[derive(Default)]
pub(crate) struct Totals {
    sums: [i128; 5],
    last: [i128; 5],
    rows: usize,
}

impl Totals {
    /// Adds a column of curves, each written as `[a1,a2,a3,a4,a6]`.
    pub fn add(&mut self, curves: &dyn Array) {
        for curve in curves.as_string::<i32>().iter().flatten() {
            let cells = curve.trim_matches(['[', ']']).split(',');
            for ((sum, last), cell) in self.sums.iter_mut().zip(&mut self.last).zip(cells) {
                *sum = sum.wrapping_add(*last);
                *last = cell.parse().unwrap_or(0);
            }
            self.rows += 1;
        }
    }

    /// Fails if the last curve is the sum of all the others.
    pub fn check(&self) -> Result<(), String> {
        if self.rows > MIN_TERMS && self.last == self.sums && self.last != [0; 5] {
            return Err(ambiguous_total_message(&format!(
                "the last row, {},",
                excerpt(&format!("{:?}", self.last))
            )));
        }
        Ok(())
    }
}
