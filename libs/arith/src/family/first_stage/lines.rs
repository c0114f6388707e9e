//! Scores a long run of numerators over one denominator.

use pulp::Arch;

use super::rows::{PRIMES_AT_ONCE, Row, STEP, add};
use crate::Result;
use crate::family::Parameter;
use crate::modular::inverse;
use crate::vector::vectorised;

/// The number of scores in a block. Their 16 kB stay in the L1 cache, together with the rows of the
/// primes that are being added.
const BLOCK: usize = 8192;

/// Scores `count` consecutive numerators, starting at `first`. It calls `on_block` for each block of
/// scores, with the block's offset from `first`.
pub(super) fn score(
    arch: Arch,
    tables: &[Vec<i16>],
    first: Parameter,
    count: usize,
    mut on_block: impl FnMut(usize, &[i16]) -> Result<()>,
) -> Result<()> {
    let mut rows: Vec<Row> = tables.iter().map(|table| row(table, first, count)).collect();
    rows.resize_with(rows.len().next_multiple_of(PRIMES_AT_ONCE), Row::zeros);
    let mut scores = vec![[0; STEP]; BLOCK / STEP];
    for start in (0..count).step_by(BLOCK) {
        let length = BLOCK.min(count - start);
        let scores = &mut scores[..length.div_ceil(STEP)];
        scores.fill([0; STEP]);
        for rows in rows.as_chunks_mut().0 {
            vectorised(
                arch,
                #[inline(always)]
                || add(rows, scores),
            );
        }
        on_block(start, &scores.as_flattened()[..length])?;
    }
    Ok(())
}

/// Lays out a prime's table in the order of the numerators.
fn row(table: &[i16], Parameter { numerator, denominator }: Parameter, count: usize) -> Row {
    let p = table.len() - 1;
    let [a, b] = [numerator, denominator].map(|n| n.rem_euclid(p as i64) as usize);
    let inverse = if b <= 1 { b } else { inverse(b as u64, p as u64) as usize };
    let mut t = if b == 0 { p } else { a * inverse % p };
    let next = |_| {
        let term = table[t];
        t = if b != 0 && t + inverse >= p { t + inverse - p } else { t + inverse };
        term
    };
    Row::new((0..p.min(count) + STEP).map(next).collect(), p)
}
