//! A search in stages: rounded sums on every member, then exact ones on ever fewer.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicI16, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::first_stage::FirstStage;
use super::{Family, Fractions, Member, Parameter, Score};
use crate::quantities::SplitKey;
use crate::vector::vectorised;
use crate::{Bound, Curve, Engine, Error, Progress, Result};

/// The first stage builds a member for each number up to its bound, and a trace for each with each prime.
const MAX_FIRST_BOUND: u32 = 10_000;

/// The members that a later stage holds in memory.
const MAX_SURVIVORS: usize = 2_000_000;

/// Numerators in one thread's turn: some 20 ms of work, against a quarter of one to lay out its rows.
const TURN: u64 = 1 << 22;

/// Laying out the rows for a turn, in numerators' worth of work.
const LAYOUT: u64 = TURN / 100;

/// The bound of each stage, and how many members it keeps.
#[derive(Debug, Clone)]
pub struct Stages(Vec<(Bound, usize)>);

/// A value of t with its rounded score from the first stage. Higher is better.
pub type Candidate = (i16, Parameter);

/// A search that has come some way through its first stage.
pub struct Sieve<'a> {
    family: &'a Family,
    fractions: &'a Fractions,
    score: &'a Score,
    stages: &'a Stages,
    first: FirstStage,
    /// The pairs that have been scored.
    done: u64,
    /// The pair at which it stops.
    end: u64,
    best: Vec<Candidate>,
}

impl Stages {
    /// Where nothing is given: the primes to 2000 on all, and those to 10^5 on the best 100·`keep`.
    pub fn new(
        score: &Score,
        keep: usize,
        bounds: Option<Vec<Bound>>,
        survivors: Option<Vec<usize>>,
    ) -> Result<Self> {
        let fault = |text: String| Err(Error::BadSieve(text));
        let [usual, last] = Bound::all([2000, 100_000]);
        let mut bounds = bounds.unwrap_or(vec![last]);
        if let [only] = bounds[..] {
            bounds.insert(0, only.min(usual));
        }
        let default = |stage: usize| {
            keep.saturating_mul(100).clamp(10_000, MAX_SURVIVORS / 2) >> (2 * stage).min(20)
        };
        let between = bounds.len().saturating_sub(1);
        let mut counts = survivors
            .unwrap_or_else(|| (0..between).map(|stage| default(stage).max(keep)).collect());
        counts.push(keep);
        if bounds.first().is_none_or(|first| first.get() > MAX_FIRST_BOUND) || !bounds.is_sorted() {
            fault(format!(
                "bounds must rise, and the first of several be at most {MAX_FIRST_BOUND}"
            ))
        } else if matches!(score, Score::Learned(_)) && bounds[1..] != [last] {
            fault("a learned sum goes to 100000, so its bounds must be [first, 100000]".into())
        } else if counts.len() != bounds.len() {
            fault(format!(
                "survivors must have {between} number(s), one for each stage but the last"
            ))
        } else if keep == 0 || counts[0] > MAX_SURVIVORS || !counts.is_sorted_by(|a, b| a >= b) {
            fault(format!(
                "survivors must fall from at most {MAX_SURVIVORS} to keep, which is at least 1"
            ))
        } else {
            Ok(Self(bounds.into_iter().zip(counts).collect()))
        }
    }

    /// The most sums that the later stages compute.
    pub fn exact_sums(&self) -> u64 {
        self.0.iter().rev().skip(1).map(|&(_, count)| count as u64).sum()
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
        let first = FirstStage::new(family, score, stages.0[0].0, engine, progress)?;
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

    /// The same search on some of the pairs. The best of all are among the best of such parts.
    pub fn among(self, pairs: Range<u64>) -> Self {
        Self { done: pairs.start, end: pairs.end.min(self.end), ..self }
    }

    /// How many of these pairs take the work of `count` pairs with one denominator.
    pub fn as_costly_as(fractions: &Fractions, count: u64) -> u64 {
        let width = fractions.width().min(TURN);
        (count * width).div_ceil(width + LAYOUT)
    }

    /// How many pairs have been scored, and the best of them. With these a search can go on elsewhere.
    pub fn state(&self) -> (u64, &[Candidate]) {
        (self.done, &self.best)
    }

    /// Goes on from a [`Sieve::state`] of the same search.
    pub fn resume(&mut self, done: u64, best: Vec<Candidate>) {
        (self.done, self.best) = (done.min(self.end), best);
        trim(&mut self.best, self.stages.0[0].1);
    }

    /// Takes the first stage on by about a second's work, and says whether any was left.
    pub fn advance(&mut self, progress: &dyn Progress) -> Result<bool> {
        let (width, count) = (self.fractions.width(), self.stages.0[0].1);
        let (mut turns, mut work) = (Vec::new(), 0);
        while self.done < self.end && work < 50 * TURN * rayon::current_num_threads() as u64 {
            let length = TURN.min(width - self.done % width).min(self.end - self.done);
            turns.push((self.fractions.pair(self.done), length as usize));
            (self.done, work) = (self.done + length, work + length + LAYOUT);
        }
        // Ties get in, so that the result does not depend on the threads.
        let least = |best: &[Candidate]| best.get(count - 1).map_or(i16::MIN, |(score, _)| *score);
        let (threshold, best) =
            (AtomicI16::new(least(&self.best)), Mutex::new(std::mem::take(&mut self.best)));
        turns.par_iter().with_max_len(1).try_for_each(|&(first, length)| {
            self.first.run(first, length, |start, scores| {
                let mut found = Vec::new();
                let least_now = threshold.load(Relaxed);
                vectorised(
                    self.first.arch,
                    #[inline(always)]
                    || {
                        for (start, scores) in (start..).step_by(64).zip(scores.chunks(64)) {
                            if scores.iter().fold(i16::MIN, |most, &score| most.max(score))
                                >= least_now
                            {
                                let t = |i: usize| Parameter {
                                    numerator: first.numerator + i as i64,
                                    ..first
                                };
                                let good =
                                    (start..).zip(scores).filter(|(_, score)| **score >= least_now);
                                found.extend(
                                    good.map(|(i, &score)| (score, t(i)))
                                        .filter(|(_, t)| t.is_in_lowest_terms()),
                                );
                            }
                        }
                    },
                );
                if !found.is_empty() {
                    let mut best = best.lock().unwrap_or_else(PoisonError::into_inner);
                    best.extend(found);
                    if best.len() >= 2 * count {
                        trim(&mut best, count);
                        threshold.store(least(&best), Relaxed);
                    }
                }
            });
            progress.advance(length as f64);
            progress.check()
        })?;
        self.best = best.into_inner().unwrap_or_else(PoisonError::into_inner);
        trim(&mut self.best, count);
        Ok(!turns.is_empty())
    }

    /// Runs the later stages. It returns the best members with their exact scores, the best first.
    pub fn finish(self, engine: &Engine, progress: &dyn Progress) -> Result<Vec<(Member, f64)>> {
        let member =
            |&(_, t): &Candidate| if progress.cancelled() { None } else { self.family.member(t) };
        let members = self.best.par_iter().filter_map(member).collect();
        progress.check()?;
        let members = distinct(members, engine, progress)?;
        let (mut scored, sign): (Vec<_>, _) =
            (members.into_iter().map(|member| (member, 0.0)).collect(), self.score.sign());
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

/// Keeps the best `count`, with the worst of them last.
fn trim(best: &mut Vec<Candidate>, count: usize) {
    if best.len() >= count {
        best.select_nth_unstable_by_key(count - 1, |&(score, t)| (Reverse(score), t.order()));
        best.truncate(count);
    }
}

/// The simplest t of each isomorphism class, in order. Only isogenous curves need be compared.
fn distinct(
    mut members: Vec<Member>,
    engine: &Engine,
    progress: &dyn Progress,
) -> Result<Vec<Member>> {
    members.sort_by_key(|member| member.t.order());
    let curves: Vec<Curve> = members.iter().map(|member| member.curve.clone()).collect();
    let keys = engine.floats(&curves, &SplitKey(0), &CancellationOnly(progress))?;
    let (mut classes, mut rows) = (HashMap::<u64, Vec<&Curve>>::new(), curves.iter().zip(keys));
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

/// Work that can be cancelled, and is too short to count.
struct CancellationOnly<'a>(&'a dyn Progress);

impl Progress for CancellationOnly<'_> {
    fn cancelled(&self) -> bool {
        self.0.cancelled()
    }
}
