//! Searches a family in stages, with rounded sums on every member and then exact sums on fewer and
//! fewer survivors.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicI16, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::first_stage::{FirstStage, Piece, suits_strips};
use super::{Family, Fractions, Member, Parameter, Score};
use crate::quantities::SplitKey;
use crate::{Bound, Curve, Engine, Error, Progress, Result};

/// The largest bound of the first stage. Its tables have an entry for each residue of each prime, so
/// at this bound they take 0.4 GB, and each thread up to as much again.
const MAX_FIRST_BOUND: u32 = 1 << 16;

/// The most survivors of a stage, all of which the next stage holds in memory.
const MAX_SURVIVORS: usize = 2_000_000;

/// The cost of laying out the rows of terms for one denominator, as the number of numerators that take
/// as long to score, divided by the bound.
const LINE_SETUP_COST: u64 = 20;

/// The same cost for each denominator of a strip.
const STRIP_SETUP_COST: u64 = 3;

/// The number of terms that each thread adds in one [`Sieve::advance`], in about a second.
const TERMS_PER_THREAD: u64 = 1 << 36;

/// The bound of each stage, and how many members it keeps.
#[derive(Debug, Clone)]
pub struct Stages(Vec<(Bound, usize)>);

/// A value of t with its rounded score from the first stage. Higher is better.
pub type Candidate = (i16, Parameter);

/// A search of a family, with the state of its first stage.
pub struct Sieve<'a> {
    family: &'a Family,
    fractions: &'a Fractions,
    score: &'a Score,
    stages: &'a Stages,
    first: FirstStage,
    /// The index of the next pair of a numerator and a denominator to score.
    done: u64,
    /// The index of the pair before which the search stops.
    end: u64,
    best: Vec<Candidate>,
}

impl Stages {
    /// Checks the bounds and the numbers of survivors, and fills in their defaults.
    ///
    /// By default, all members are scored by the primes up to 2000, and the best 100·`keep` of
    /// them, but from 10,000 to a million, by the primes up to 10^5.
    pub fn new(
        score: &Score,
        keep: usize,
        bounds: Option<Vec<Bound>>,
        survivors: Option<Vec<usize>>,
    ) -> Result<Self> {
        let fail = |text: String| Err(Error::BadSieve(text));
        let [default_first, default_last] = Bound::all([2000, 100_000]);
        let mut bounds = bounds.unwrap_or(vec![default_last]);
        if let [only] = bounds[..] {
            bounds.insert(0, only.min(default_first));
        }
        // By default, each stage keeps a quarter as many members as the stage before it.
        let default_survivors = |stage: usize| {
            keep.saturating_mul(100).clamp(10_000, MAX_SURVIVORS / 2) >> (2 * stage).min(20)
        };
        let early_stages = bounds.len().saturating_sub(1);
        let mut counts = survivors.unwrap_or_else(|| {
            (0..early_stages).map(|stage| default_survivors(stage).max(keep)).collect()
        });
        counts.push(keep);
        if bounds.first().is_none_or(|first| first.get() > MAX_FIRST_BOUND) || !bounds.is_sorted() {
            fail(format!(
                "bounds must be in ascending order, and if there are several, the first must be \
                 at most {MAX_FIRST_BOUND}"
            ))
        } else if matches!(score, Score::Learned(_)) && bounds[1..] != [default_last] {
            fail("a learned sum goes to 100000, so its bounds must be [first, 100000]".into())
        } else if counts.len() != bounds.len() {
            fail(format!(
                "survivors must have {early_stages} number(s), one for each stage but the last"
            ))
        } else if keep == 0 || counts[0] > MAX_SURVIVORS || !counts.is_sorted_by(|a, b| a >= b) {
            fail(format!(
                "survivors must fall or stay equal from stage to stage, and lie between keep and \
                 {MAX_SURVIVORS}; keep must be at least 1"
            ))
        } else {
            Ok(Self(bounds.into_iter().zip(counts).collect()))
        }
    }

    /// Returns the most sums that the later stages compute.
    pub fn max_exact_sums(&self) -> u64 {
        self.0.iter().rev().skip(1).map(|&(_, count)| count as u64).sum()
    }

    fn first_bound(&self) -> Bound {
        self.0[0].0
    }

    fn first_survivors(&self) -> usize {
        self.0[0].1
    }
}

impl fmt::Display for Stages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stages = self
            .0
            .iter()
            .map(|(bound, count)| format!("the best {count} by the primes to {bound}"));
        f.write_str(&Vec::from_iter(stages).join(", then "))
    }
}

impl<'a> Sieve<'a> {
    /// Builds the tables of the first stage.
    pub fn new(
        family: &'a Family,
        fractions: &'a Fractions,
        score: &'a Score,
        stages: &'a Stages,
        engine: &Engine,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let bound = stages.first_bound();
        let in_strips = suits_strips(fractions, bound);
        let first = FirstStage::new(family, score, bound, in_strips, engine, progress)?;
        Ok(Self {
            family,
            fractions,
            score,
            stages,
            first,
            done: 0,
            end: fractions.pairs(),
            best: Vec::new(),
        })
    }

    /// Restricts the search to the pairs with these indices.
    ///
    /// If a search is split into such parts, its best candidates are among the best of the parts.
    pub fn restricted_to(self, pairs: Range<u64>) -> Self {
        Self { done: pairs.start, end: pairs.end.min(self.end), ..self }
    }

    /// Returns how many pairs take as long to score as `count` pairs that share one denominator.
    pub fn pairs_of_equal_cost(&self, count: u64) -> u64 {
        let [longest, denominators] = self.first.largest_piece();
        let width = self.fractions.width().min(longest);
        let setup = if denominators == 1 { LINE_SETUP_COST } else { STRIP_SETUP_COST };
        (count * width).div_ceil(width + setup * u64::from(self.stages.first_bound().get()))
    }

    /// Returns the index of the next pair to score, and the best candidates so far.
    /// [`Sieve::resume`] continues a search from these.
    pub fn state(&self) -> (u64, &[Candidate]) {
        (self.done, &self.best)
    }

    /// Continues from a [`Sieve::state`] of the same search.
    pub fn resume(&mut self, done: u64, best: Vec<Candidate>) {
        self.done = done.min(self.end);
        self.best = best;
        keep_best(&mut self.best, self.stages.first_survivors());
    }

    /// Advances the first stage by about a second's work. It returns `false` if no work was left.
    pub fn advance(&mut self, progress: &dyn Progress) -> Result<bool> {
        let count = self.stages.first_survivors();
        let pieces = self.next_pieces();
        // A score that equals the threshold is kept, so that the result does not depend on the
        // order in which the threads run.
        let threshold_of =
            |best: &[Candidate]| best.get(count - 1).map_or(i16::MIN, |(score, _)| *score);
        let threshold = AtomicI16::new(threshold_of(&self.best));
        let best = Mutex::new(std::mem::take(&mut self.best));
        let keep = |mut found: Vec<Candidate>| {
            found.retain(|(_, t)| t.is_in_lowest_terms());
            if !found.is_empty() {
                let mut best = best.lock().unwrap_or_else(PoisonError::into_inner);
                best.extend(found);
                if best.len() >= 2 * count {
                    keep_best(&mut best, count);
                    threshold.store(threshold_of(&best), Relaxed);
                }
            }
        };
        pieces.par_iter().with_max_len(1).try_for_each(|&piece| {
            self.first.run(piece, || threshold.load(Relaxed), keep, progress)?;
            progress.advance((piece.numerators * piece.denominators) as f64);
            Ok::<_, Error>(())
        })?;
        self.best = best.into_inner().unwrap_or_else(PoisonError::into_inner);
        keep_best(&mut self.best, count);
        Ok(!pieces.is_empty())
    }

    /// Divides the next second's pairs into pieces, and counts them as done.
    fn next_pieces(&mut self) -> Vec<Piece> {
        let width = self.fractions.width();
        let [longest, highest] = self.first.largest_piece();
        let threads = rayon::current_num_threads();
        let terms = TERMS_PER_THREAD * threads as u64;
        let pairs =
            self.pairs_of_equal_cost(terms / self.stages.first_bound().prime_count() as u64);
        let start = self.done;
        let mut pieces = Vec::new();
        while self.done < self.end && (self.done - start < pairs || pieces.len() < 2 * threads) {
            let whole_rows = (self.end - self.done) / width;
            let is_strip = highest > 1 && whole_rows > 0 && self.done.is_multiple_of(width);
            let (length, denominators) = match is_strip {
                true => (width, whole_rows.min(highest)),
                false => (longest.min(width - self.done % width).min(self.end - self.done), 1),
            };
            let step = length.div_ceil(length.div_ceil(longest));
            pieces.extend((0..length).step_by(step as usize).map(|offset| Piece {
                first: self.fractions.pair(self.done + offset),
                numerators: step.min(length - offset) as usize,
                denominators: denominators as usize,
            }));
            self.done += length * denominators;
        }
        pieces
    }

    /// Runs the later stages, and returns the best members with their exact scores, best first.
    pub fn finish(self, engine: &Engine, progress: &dyn Progress) -> Result<Vec<(Member, f64)>> {
        let member =
            |&(_, t): &Candidate| if progress.cancelled() { None } else { self.family.member(t) };
        let members = self.best.par_iter().filter_map(member).collect();
        progress.check()?;
        let members = distinct(members, engine, progress)?;
        let mut scored: Vec<_> = members.into_iter().map(|member| (member, 0.0)).collect();
        let sign = self.score.sign();
        for &(bound, count) in &self.stages.0[1..] {
            let curves: Vec<Curve> =
                scored.iter().map(|(member, _)| member.curve.clone()).collect();
            scored
                .iter_mut()
                .zip(self.score.of(&curves, bound, engine, progress)?)
                .for_each(|(row, score)| row.1 = score);
            // The sort is stable, so ties keep the simplest t first.
            scored.sort_by(|a, b| (sign * b.1).total_cmp(&(sign * a.1)));
            scored.truncate(count);
        }
        Ok(scored)
    }
}

/// Keeps the best `count` candidates, with the worst of them last. A shorter list is unchanged.
fn keep_best(best: &mut Vec<Candidate>, count: usize) {
    if best.len() >= count {
        best.select_nth_unstable_by_key(count - 1, |&(score, t)| (Reverse(score), t.sort_key()));
        best.truncate(count);
    }
}

/// Returns the member with the simplest t in each isomorphism class, simplest first.
///
/// Isomorphic curves are isogenous, so only curves with the same [`SplitKey`] are compared.
fn distinct(
    mut members: Vec<Member>,
    engine: &Engine,
    progress: &dyn Progress,
) -> Result<Vec<Member>> {
    members.sort_by_key(|member| member.t.sort_key());
    let curves: Vec<Curve> = members.iter().map(|member| member.curve.clone()).collect();
    let keys = engine.floats(&curves, &SplitKey(0), &CancellationOnly(progress))?;
    let mut classes = HashMap::<u64, Vec<&Curve>>::new();
    let mut rows = curves.iter().zip(keys);
    members.retain(|_| {
        rows.next().is_some_and(|(curve, key)| {
            let class = classes.entry(key.to_bits()).or_default();
            let is_new = !class.iter().any(|other| other.is_isomorphic(curve));
            class.extend(is_new.then_some(curve));
            is_new
        })
    });
    Ok(members)
}

/// A [`Progress`] that passes on cancellation but drops reports, for work too short to count.
struct CancellationOnly<'a>(&'a dyn Progress);

impl Progress for CancellationOnly<'_> {
    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }
}
