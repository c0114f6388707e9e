//! Cuts the curves of a pass into chunks, each of which one thread works on at a time, and each
//! chunk into strips, whose traces fit the CPU's cache.

use std::any::Any;
use std::cmp::Reverse;
use std::sync::OnceLock;

use pulp::Arch;
use rayon::prelude::*;

use super::accumulator::{Accumulator, find};
use super::plan::PassPlan;
use crate::traces::look_up::Invariants;
use crate::traces::residues::Limbs;
use crate::traces::twists::{Twist, TwistBlocks, TwistClasses};
use crate::traces::{STRIP, Tile};
use crate::{Curve, Progress, Result};

/// The most curves in a chunk. This many amortise the cost of loading a prime's tables into the L2
/// cache.
const MAX_CHUNK_CURVES: usize = 1 << 17;

/// A pass that ends before this prime is too short to repay a search for twists.
const MIN_REACH_OF_TWISTS: u32 = 2000;

/// Some curves, and what has been accumulated from their traces.
pub(super) struct Chunk<'a> {
    /// The curves in descending order of reach, so that those that need a prime are a prefix.
    pub curves: Vec<&'a Curve>,
    /// The reach of each curve, which is the largest prime that it needs.
    reaches: Vec<u32>,
    /// The invariants c4 and c6, once a table is read.
    pub invariants: OnceLock<Invariants>,
    /// The curves as twists, if the pass has [`Chunks::classes`].
    pub twists: Option<TwistBlocks>,
    /// The accumulators of each strip of curves.
    pub strips: Vec<Accumulators>,
}

/// The accumulators of one strip of curves.
pub(super) struct Accumulators(Vec<Box<dyn Accumulator>>);

/// All the chunks of a pass.
pub(super) struct Chunks<'a> {
    /// The chunks, in descending order of reach.
    pub chunks: Vec<Chunk<'a>>,
    /// The classes of twists into which the curves fall, if there are few.
    pub classes: Option<TwistClasses<'a>>,
    chunk_size: usize,
    /// For each curve, its place in the order of the chunks.
    pub places: Vec<usize>,
}

impl<'a> Chunks<'a> {
    /// Cuts the curves into equal chunks.
    pub fn new(curves: &[&'a Curve], plan: &PassPlan, progress: &dyn Progress) -> Self {
        let order = order(curves, plan);
        let mut places = vec![0; curves.len()];
        for (place, &index) in order.iter().enumerate() {
            places[index] = place;
        }
        let is_long = order.first().is_some_and(|&first| plan.reach(first) >= MIN_REACH_OF_TWISTS);
        let (classes, twists) =
            is_long.then(|| TwistClasses::find(curves, progress)).flatten().unzip();
        let least_count = curves.len().div_ceil(MAX_CHUNK_CURVES).max(1);
        let count = least_count.next_multiple_of(rayon::current_num_threads());
        let chunk_size = curves.len().div_ceil(count).max(1).next_multiple_of(STRIP);
        let chunk = |indices| Chunk::new(curves, twists.as_deref(), indices, plan);
        Self {
            chunks: order.par_chunks(chunk_size).map(chunk).collect(),
            classes,
            chunk_size,
            places,
        }
    }

    /// Returns the largest prime that any curve needs.
    pub fn reach(&self) -> u32 {
        self.chunks.first().map_or(0, |chunk| chunk.reaches[0])
    }

    /// Returns the accumulator of the type `A` for a curve's strip, and the curve's place in it.
    pub fn accumulator<A: Accumulator>(&self, curve: usize) -> (&A, usize) {
        let place = self.places[curve];
        let chunk = &self.chunks[place / self.chunk_size];
        (chunk.strips[place % self.chunk_size / STRIP].find(), place % STRIP)
    }
}

/// Returns the indices of the curves, with those of similar reach and size next to each other.
///
/// Curves are adjacent too if they agree in whichever of c4 and c6 has more distinct values. A
/// chunk of a family then has few values of both.
fn order(curves: &[&Curve], plan: &PassPlan) -> Vec<usize> {
    let low_words = |curve: &&Curve| [&curve.c4, &curve.c6].map(|c| c.to_i32_wrapping());
    let low_words: Vec<[i32; 2]> = curves.par_iter().map(low_words).collect();
    let distinct = |invariant: usize| {
        let mut words = Vec::from_iter(low_words.iter().map(|words| words[invariant]));
        words.par_sort_unstable();
        words.chunk_by(i32::eq).count()
    };
    let first = usize::from(distinct(0) < distinct(1));
    let key = |(index, curve): (usize, &&Curve)| {
        let cost = Limbs::cost(&curve.c4) + Limbs::cost(&curve.c6);
        let words = low_words[index];
        (Reverse(plan.reach(index)), cost, words[first], words[1 - first], index)
    };
    let mut keys: Vec<_> = curves.par_iter().enumerate().map(key).collect();
    keys.par_sort_unstable();
    keys.into_iter().map(|(.., index)| index).collect()
}

impl<'a> Chunk<'a> {
    fn new(
        curves: &[&'a Curve],
        twists: Option<&[Twist]>,
        indices: &[usize],
        plan: &PassPlan,
    ) -> Self {
        let own =
            |all: &[Twist]| TwistBlocks::new(&Vec::from_iter(indices.iter().map(|&i| &all[i])));
        Self {
            curves: indices.iter().map(|&index| curves[index]).collect(),
            reaches: indices.iter().map(|&index| plan.reach(index)).collect(),
            invariants: OnceLock::new(),
            twists: twists.map(own),
            strips: indices.chunks(STRIP).map(|strip| Accumulators(plan.start(strip))).collect(),
        }
    }

    /// Returns how many curves need the trace at `p`.
    pub fn active(&self, p: u32) -> usize {
        self.reaches.partition_point(|&reach| reach >= p)
    }

    /// Completes every accumulator after the last prime.
    pub fn finish(&mut self, arch: Arch, progress: &dyn Progress) -> Result<()> {
        self.invariants.take();
        self.twists = None;
        self.strips.par_iter_mut().try_for_each(|Accumulators(all)| {
            all.iter_mut().for_each(|accumulator| accumulator.finish(arch));
            progress.check()
        })
    }
}

impl Accumulators {
    /// Returns the accumulator of the type `A`.
    pub fn find<A: Accumulator>(&self) -> &A {
        find(self.0.iter().map(|accumulator| &**accumulator as &dyn Any))
    }

    /// Hands the traces at the next primes to every accumulator.
    pub fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        self.0.iter_mut().try_for_each(|accumulator| accumulator.absorb(arch, tile))
    }
}
