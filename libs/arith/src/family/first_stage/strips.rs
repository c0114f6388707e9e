//! Scores a strip of eight consecutive denominators together.
//!
//! With few numerators, laying out a table for each denominator costs more than adding it. But in
//! the order of discrete logarithms, dividing by a denominator only rotates the table. So eight
//! rotations are interleaved by vector instructions, and one look-up then moves eight terms.

use pulp::Arch;

use super::rows::{PRIMES_AT_ONCE, Row, STEP, add};
use crate::family::Parameter;
use crate::traces::logarithms::primitive_root;
use crate::vector::{interleave, vectorised};
use crate::{Progress, Result};

/// The number of denominators in a strip.
pub(super) const DENOMINATORS: usize = 8;

/// The terms of one numerator over each denominator of a strip.
type Column = [i16; DENOMINATORS];

/// One prime's terms, in the order of the logarithms to the base of a primitive root g.
pub(super) struct LogarithmicTable {
    /// The term of t = g^i for each i < p − 1.
    terms: Vec<i16>,
    /// The logarithm of each residue, with p − 1 for the residue 0.
    logs: Vec<u16>,
    at_zero: i16,
    at_infinity: i16,
}

/// The memory that is reused from one prime to the next.
#[derive(Default)]
struct Scratch {
    /// A table's terms twice over, so that each rotation is a slice.
    repeated: Vec<i16>,
    /// The column of each numerator, in the order of their logarithms.
    columns: Vec<Column>,
}

impl LogarithmicTable {
    /// Reorders a table that has the term of each residue, followed by that of infinity.
    pub fn new(table: Vec<i16>) -> Self {
        let p = table.len() as u32 - 1;
        let root = if p == 2 { 1 } else { primitive_root(p.into()) as u32 };
        let mut logs = vec![(p - 1) as u16; p as usize];
        let mut power = 1;
        let next = |log: u32| {
            let term = table[power as usize];
            logs[power as usize] = log as u16;
            power = power * root % p;
            term
        };
        let terms = (0..p - 1).map(next).collect();
        Self { terms, logs, at_zero: table[0], at_infinity: table[p as usize] }
    }

    /// Returns the row of a strip, in which the columns of `count` numerators follow one another. It
    /// reuses the memory of `terms`.
    #[inline(always)]
    fn row(
        &self,
        arch: Arch,
        first: Parameter,
        count: usize,
        mut terms: Vec<i16>,
        Scratch { repeated, columns }: &mut Scratch,
    ) -> Row {
        let p = self.logs.len();
        let order = p - 1;
        let [a, b] = [first.numerator, first.denominator].map(|n| n.rem_euclid(p as i64) as usize);
        let residues: [usize; DENOMINATORS] = std::array::from_fn(|i| (b + i) % p);
        repeated.clear();
        repeated.extend_from_slice(&self.terms);
        repeated.extend_from_slice(&self.terms);
        if residues.contains(&0) {
            repeated.resize(3 * order, self.at_infinity);
        }
        let start = |b: usize| if b == 0 { 2 * order } else { order - usize::from(self.logs[b]) };
        columns.resize(p, [0; DENOMINATORS]);
        interleave(arch, residues.map(|b| &repeated[start(b)..]), &mut columns[..order]);
        columns[order] = residues.map(|b| if b == 0 { self.at_infinity } else { self.at_zero });

        terms.resize(p.min(count) * DENOMINATORS + STEP, 0);
        let mut rest: &mut [Column] = terms.as_chunks_mut().0;
        let mut logs = &self.logs[a..];
        while let Some(part @ [_, ..]) = rest.split_off_mut(..logs.len().min(rest.len())) {
            part.iter_mut().zip(logs).for_each(|(it, &log)| *it = columns[usize::from(log)]);
            logs = &self.logs;
        }
        Row::new(terms, p * DENOMINATORS)
    }
}

/// Returns the scores of `count` numerators from that of `first` on. Each numerator has a score for
/// each denominator of the strip that starts with that of `first`.
pub(super) fn score(
    arch: Arch,
    tables: &[LogarithmicTable],
    first: Parameter,
    count: usize,
    progress: &dyn Progress,
) -> Result<Vec<i16>> {
    let mut scores = vec![[0; STEP]; (count * DENOMINATORS).div_ceil(STEP)];
    let mut rows: [Row; PRIMES_AT_ONCE] = std::array::from_fn(|_| Row::zeros());
    let mut scratch = Scratch::default();
    for tables in tables.chunks(PRIMES_AT_ONCE) {
        progress.check()?;
        vectorised(
            arch,
            #[inline(always)]
            || {
                for (i, row) in rows.iter_mut().enumerate() {
                    let terms = std::mem::take(&mut row.terms);
                    *row = match tables.get(i) {
                        Some(table) => table.row(arch, first, count, terms, &mut scratch),
                        None => Row::zeros(),
                    };
                }
                add(&mut rows, &mut scores);
            },
        );
    }
    let mut scores = scores.into_flattened();
    scores.truncate(count * DENOMINATORS);
    Ok(scores)
}
