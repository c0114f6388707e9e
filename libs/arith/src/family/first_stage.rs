//! Runs the sieve's first stage, which scores every member of a family by 16-bit additions.
//!
//! Modulo p a member depends only on t mod p, so each prime has a table of p rounded terms. Each
//! term is computed from one actual member with that residue. Where the family itself degenerates
//! modulo p, members with the same residue can have different terms, and that one member represents
//! them all. So only the later stages are exact.

use pulp::Arch;
use rayon::prelude::*;

use super::{Family, Parameter, Score};
use crate::modular::Montgomery;
use crate::quantities::TraceList;
use crate::traces::{Fibre, Trace, count};
use crate::vector::vectorised;
use crate::{Bound, Curve, Engine, Progress, Result};

/// The number of scores that stay in registers while the terms of a few primes are added.
const STEP: usize = 64;

/// The number of primes whose terms are added before the scores go back to memory.
const PRIMES_AT_ONCE: usize = 8;

/// The number of scores in a block. Their 16 kB stay in the L1 cache, together with the rows of the
/// primes that are being added.
const BLOCK: usize = 8192;

/// The tables of rounded terms for one family and one score.
pub(super) struct FirstStage {
    /// For each prime p, the term of each residue of t. One more entry at the end is for the t
    /// whose denominator p divides.
    tables: Vec<Vec<i16>>,
    /// The instruction set for the additions.
    pub arch: Arch,
}

/// One prime's terms for consecutive numerators. The start is repeated at the end, so that [`STEP`]
/// terms can be read from any place without wrapping around.
struct Row {
    terms: Vec<i16>,
    period: usize,
    stride: usize,
    place: usize,
}

impl FirstStage {
    /// Builds the table of each prime up to `bound`.
    pub fn new(
        family: &Family,
        score: &Score,
        bound: Bound,
        engine: &Engine,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let member = |numerator, denominator| {
            Some(family.member(Parameter { numerator, denominator })?.curve)
        };
        let members: Vec<Option<Curve>> = (0..i64::from(bound.get()))
            .into_par_iter()
            .map(|t| progress.check().map(|()| member(t, 1)))
            .collect::<Result<_>>()?;
        let curves: Vec<&Curve> = members.iter().flatten().collect();
        let traces = TraceList(bound).look_up(&curves, engine, progress)?;
        let mut by_prime = Vec::new();
        for (i, p) in bound.primes().enumerate() {
            let mut smooth = (0..).map(|curve| traces(curve, i));
            let finite = members[..p as usize]
                .iter()
                .map(|member| member.as_ref().and_then(|_| smooth.next()));
            let fibre = member(1, p.into()).map(|curve| Fibre::of(&curve, p.into()));
            let infinite = count(engine.arch, fibre.into_iter(), progress)?.pop();
            let traces = finite.chain([infinite]).map(|trace| trace.unwrap_or(Trace::ADDITIVE));
            by_prime.push(Vec::from_iter(traces));
        }
        let mut tables = score.terms(bound, &by_prime)?;
        if matches!(score, Score::Term(_)) {
            // A large constant in a user's term would leave few of the 16 bits for what varies.
            for terms in &mut tables {
                let first = terms[0];
                terms.iter_mut().for_each(|term| *term -= first);
            }
        }
        // The terms are scaled so that even the largest possible sum fits 16 bits after rounding.
        let largest_sum: f64 = tables
            .iter()
            .map(|terms| terms.iter().fold(0.0, |most, term| term.abs().max(most)))
            .sum();
        let scale = score.sign() * (f64::from(i16::MAX) - tables.len() as f64)
            / largest_sum.max(f64::MIN_POSITIVE);
        let rounded =
            |terms: &Vec<f64>| terms.iter().map(|term| (term * scale).round() as i16).collect();
        Ok(Self { tables: tables.iter().map(rounded).collect(), arch: engine.arch })
    }

    /// Scores `count` consecutive numerators, starting at `first`.
    ///
    /// It calls `on_block` for each block of scores, with the block's offset from `first`.
    pub fn run(&self, first: Parameter, count: usize, mut on_block: impl FnMut(usize, &[i16])) {
        let mut rows: Vec<Row> =
            self.tables.iter().map(|table| Row::new(table, first, count)).collect();
        // Rows of zeros pad the last group of primes.
        rows.resize_with(rows.len().next_multiple_of(PRIMES_AT_ONCE), || {
            Row::new(&[0; 3], first, count)
        });
        let mut scores = vec![[0; STEP]; BLOCK / STEP];
        for start in (0..count).step_by(BLOCK) {
            let length = BLOCK.min(count - start);
            let scores = &mut scores[..length.div_ceil(STEP)];
            scores.fill([0; STEP]);
            for rows in rows.as_chunks_mut().0 {
                vectorised(
                    self.arch,
                    #[inline(always)]
                    || add(rows, scores),
                );
            }
            on_block(start, &scores.as_flattened()[..length]);
        }
    }
}

impl Row {
    fn new(table: &[i16], Parameter { numerator, denominator }: Parameter, count: usize) -> Self {
        let p = table.len() - 1;
        let [a, b] = [numerator, denominator].map(|n| n.rem_euclid(p as i64) as usize);
        let inverse = if p == 2 || b <= 1 {
            b
        } else {
            let field = Montgomery::new(p as u64);
            field.value(field.pow(field.from(b as u64), p as u64 - 2)) as usize
        };
        let mut t = if b == 0 { p } else { a * inverse % p };
        let next = |_| {
            let term = table[t];
            t = if b != 0 && t + inverse >= p { t + inverse - p } else { t + inverse };
            term
        };
        Self {
            terms: (0..p.min(count) + STEP).map(next).collect(),
            period: p,
            stride: STEP % p,
            place: 0,
        }
    }
}

/// Adds the terms of the rows to the scores, and advances each row's place.
#[inline(always)]
fn add(rows: &mut [Row; PRIMES_AT_ONCE], scores: &mut [[i16; STEP]]) {
    let mut places = rows.each_ref().map(|row| row.place);
    for stored in scores {
        let mut sums = *stored;
        for (row, place) in rows.iter().zip(&mut places) {
            sums.iter_mut()
                .zip(&row.terms[*place..][..STEP])
                .for_each(|(sum, term)| *sum = sum.wrapping_add(*term));
            *place = (*place + row.stride).min((*place + row.stride).wrapping_sub(row.period));
        }
        *stored = sums;
    }
    rows.iter_mut().zip(places).for_each(|(row, place)| row.place = place);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NoProgress;
    use crate::vector::instruction_sets;

    /// The family degenerates at infinity, so no denominator here has a prime factor up to the
    /// bound.
    #[test]
    fn rounded_scores_follow_the_exact_sums() {
        let family: Family = "[1,0,t,-1,t^3+5]".parse().unwrap();
        let engine = Engine::new(0);
        let bound = Bound::new(200).unwrap();
        for (score, denominator) in [(Score::S0, 1), (Score::S5, 211), (Score::S0, 1009)] {
            let members = (0..9000)
                .map(|i| family.member(Parameter { numerator: i - 77, denominator }).unwrap());
            let exact = score
                .of(&Vec::from_iter(members.map(|it| it.curve)), bound, &engine, &NoProgress)
                .unwrap();
            let mut stage = FirstStage::new(&family, &score, bound, &engine, &NoProgress).unwrap();
            for arch in instruction_sets() {
                let mut rounded = Vec::<i16>::new();
                stage.arch = arch;
                stage.run(Parameter { numerator: -77, denominator }, 9000, |_, scores| {
                    rounded.extend(scores)
                });
                let pairs = || exact.iter().zip(&rounded).map(|(&x, &y)| (x, f64::from(y)));
                let scale = pairs().map(|(x, y)| x * y).sum::<f64>()
                    / pairs().map(|(x, _)| x * x).sum::<f64>();
                // Each of the 46 terms is off by at most a half.
                assert!(
                    scale * score.sign() > 1000.0
                        && pairs().all(|(x, y)| (x * scale - y).abs() < 23.0)
                );
            }
        }
    }
}
