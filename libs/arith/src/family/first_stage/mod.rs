//! Runs the sieve's first stage, which scores every member of a family by 16-bit additions.
//!
//! Modulo p a member depends only on t mod p, so each prime has a table of p rounded terms. Each
//! term is computed from one actual member with that residue. Where the family itself degenerates
//! modulo p, members with the same residue can have different terms, and that one member represents
//! them all. So only the later stages are exact.

mod lines;
mod rows;
mod strips;
mod tables;

use pulp::Arch;
use rayon::prelude::*;

use super::{Family, Fractions, Parameter, Score};
use crate::vector::vectorised;
use crate::{Bound, Engine, Progress, Result};
use strips::{DENOMINATORS, LogarithmicTable};

/// The most numerators in a piece of one line. Laying out its rows of terms takes as long as scoring
/// 20 times as many numerators as the bound.
const MAX_LINE_LENGTH: u64 = 1 << 22;

/// The most numerators in a piece of a strip. Their scores take 512 kB, and stay in the L2 cache.
const MAX_STRIP_LENGTH: u64 = 1 << 15;

/// The number of scores that are skipped together if their maximum is below the threshold.
const SCAN_WIDTH: usize = 64;

/// The tables of rounded terms for one family and one score.
pub(super) struct FirstStage {
    tables: Tables,
    /// The instruction set for the additions.
    arch: Arch,
}

enum Tables {
    Lines(Vec<Vec<i16>>),
    Strips(Vec<LogarithmicTable>),
}

/// The pairs that one thread scores at a time.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece {
    /// The least numerator and the least denominator.
    pub first: Parameter,
    pub numerators: usize,
    pub denominators: usize,
}

/// Returns whether these fractions are scored faster in strips than one denominator at a time.
pub(super) fn suits_strips(fractions: &Fractions, bound: Bound) -> bool {
    let bound = u64::from(bound.get());
    fractions.pairs() / fractions.width() >= DENOMINATORS as u64
        && (bound / 32..=bound * 64).contains(&fractions.width())
}

impl FirstStage {
    /// Builds the table of each prime up to `bound`.
    pub fn new(
        family: &Family,
        score: &Score,
        bound: Bound,
        in_strips: bool,
        engine: &Engine,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let terms = tables::rounded_terms(family, score, bound, engine, progress)?;
        let tables = match in_strips {
            true => Tables::Strips(terms.into_par_iter().map(LogarithmicTable::new).collect()),
            false => Tables::Lines(terms),
        };
        Ok(Self { tables, arch: engine.arch })
    }

    /// Returns the most numerators and the most denominators in a piece.
    pub fn largest_piece(&self) -> [u64; 2] {
        match self.tables {
            Tables::Lines(_) => [MAX_LINE_LENGTH, 1],
            Tables::Strips(_) => [MAX_STRIP_LENGTH, DENOMINATORS as u64],
        }
    }

    /// Scores a piece, a block at a time. It passes `on_block` the pairs whose score is at least
    /// what `threshold` returns at that time.
    pub fn run(
        &self,
        Piece { first, numerators, denominators }: Piece,
        threshold: impl Fn() -> i16,
        mut on_block: impl FnMut(Vec<(i16, Parameter)>),
        progress: &dyn Progress,
    ) -> Result<()> {
        let lanes = self.largest_piece()[1] as usize;
        let mut scan = |start: usize, scores: &[i16]| {
            let pair = |i: usize| {
                (i % lanes < denominators).then(|| {
                    let numerator = first.numerator + (start + i / lanes) as i64;
                    let denominator = first.denominator + (i % lanes) as i64;
                    (scores[i], Parameter { numerator, denominator })
                })
            };
            let high = places_of_high(self.arch, scores, threshold());
            on_block(high.into_iter().filter_map(pair).collect());
            progress.check()
        };
        match &self.tables {
            Tables::Lines(tables) => lines::score(self.arch, tables, first, numerators, scan),
            Tables::Strips(tables) => {
                scan(0, &strips::score(self.arch, tables, first, numerators, progress)?)
            }
        }
    }
}

/// Returns the indices of the scores that are at least `threshold`.
fn places_of_high(arch: Arch, scores: &[i16], threshold: i16) -> Vec<usize> {
    let mut places = Vec::new();
    vectorised(
        arch,
        #[inline(always)]
        || {
            for (start, scores) in (0..).step_by(SCAN_WIDTH).zip(scores.chunks(SCAN_WIDTH)) {
                if scores.iter().fold(i16::MIN, |most, &score| most.max(score)) >= threshold {
                    let high = (start..).zip(scores).filter(|(_, score)| **score >= threshold);
                    places.extend(high.map(|(place, _)| place));
                }
            }
        },
    );
    places
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NoProgress;
    use crate::vector::instruction_sets;

    /// Returns the scores of a piece, in the order of the denominators and then of the numerators.
    fn scores(stage: &FirstStage, piece: Piece) -> Vec<i16> {
        let mut all = Vec::new();
        stage.run(piece, || i16::MIN, |found| all.extend(found), &NoProgress).unwrap();
        all.sort_by_key(|(_, t)| (t.denominator, t.numerator));
        all.into_iter().map(|(score, _)| score).collect()
    }

    #[test]
    fn a_strip_has_the_scores_of_its_lines() {
        let family: Family = "[0,0,0,t^4/25-3*t+1,t^6+7/2]".parse().unwrap();
        let engine = Engine::new(0);
        let bound = Bound::new(300).unwrap();
        let [lines, mut strips] = [false, true].map(|in_strips| {
            FirstStage::new(&family, &Score::S0, bound, in_strips, &engine, &NoProgress).unwrap()
        });
        for (numerator, denominator, numerators, denominators) in
            [(-500, 1, 1001, 8), (3, 287, 1, 8), (10i64.pow(17), 999_983, 77, 5)]
        {
            let piece = |denominator, denominators| Piece {
                first: Parameter { numerator, denominator },
                numerators,
                denominators,
            };
            let each = (denominator..).take(denominators).map(|it| scores(&lines, piece(it, 1)));
            let expected = Vec::from_iter(each.flatten());
            for arch in instruction_sets() {
                strips.arch = arch;
                assert_eq!(scores(&strips, piece(denominator, denominators)), expected);
            }
        }
    }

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
            let mut stage =
                FirstStage::new(&family, &score, bound, false, &engine, &NoProgress).unwrap();
            for arch in instruction_sets() {
                stage.arch = arch;
                let first = Parameter { numerator: -77, denominator };
                let rounded = scores(&stage, Piece { first, numerators: 9000, denominators: 1 });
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
