//! Cuts the curves of a pass into chunks, each of which one thread works on at a time.

use std::any::Any;
use std::cmp::Reverse;

use pulp::Arch;
use rayon::prelude::*;

use super::accumulator::{Accumulator, find};
use super::plan::PassPlan;
use crate::Curve;
use crate::traces::Tile;
use crate::traces::residues::{BLOCK, Limbs};

/// The most curves in a chunk. This many amortise the cost of loading a prime's tables into the L2
/// cache.
const MAX_CHUNK_CURVES: usize = 1 << 16;

/// Some curves, and what has been accumulated from their traces.
pub(super) struct Chunk<'a> {
    /// The curves in descending order of reach, so that those that need a prime are a prefix.
    pub curves: Vec<&'a Curve>,
    /// The reach of each curve, which is the largest prime that it needs.
    reaches: Vec<u32>,
    /// The invariants c4 and c6 of each block of curves.
    pub blocks: Vec<[Limbs; 2]>,
    accumulators: Vec<Box<dyn Accumulator>>,
}

/// All the chunks of a pass.
pub(super) struct Chunks<'a> {
    /// The chunks, in descending order of reach.
    pub chunks: Vec<Chunk<'a>>,
    chunk_size: usize,
    /// For each curve, its place in the order of the chunks.
    places: Vec<usize>,
}

impl<'a> Chunks<'a> {
    /// Cuts the curves into equal chunks, with curves of similar reach and size next to each other.
    ///
    /// Curves with equal c4, of which a family has many, are adjacent too, so that the logarithm of
    /// c4 is still in the L1 cache.
    pub fn new(curves: &[&'a Curve], plan: &PassPlan) -> Self {
        let key = |(index, curve): (usize, &&Curve)| {
            let cost = Limbs::cost(&curve.c4) + Limbs::cost(&curve.c6);
            (Reverse(plan.reach(index)), cost, curve.c4.to_i32_wrapping(), index)
        };
        let mut keys: Vec<_> = curves.par_iter().enumerate().map(key).collect();
        keys.par_sort_unstable();
        let order: Vec<usize> = keys.into_iter().map(|(.., index)| index).collect();
        let mut places = vec![0; curves.len()];
        for (place, &index) in order.iter().enumerate() {
            places[index] = place;
        }
        let least_count = curves.len().div_ceil(MAX_CHUNK_CURVES).max(1);
        let count = least_count.next_multiple_of(rayon::current_num_threads());
        let chunk_size = curves.len().div_ceil(count).max(1).next_multiple_of(BLOCK);
        let chunks = order.par_chunks(chunk_size).map(|indices| Chunk::new(curves, indices, plan));
        Self { chunks: chunks.collect(), chunk_size, places }
    }

    /// Returns the largest prime that any curve needs.
    pub fn reach(&self) -> u32 {
        self.chunks.first().map_or(0, |chunk| chunk.reaches[0])
    }

    /// Returns the index of a curve's chunk, and the curve's place in that chunk.
    pub fn locate(&self, curve: usize) -> (usize, usize) {
        (self.places[curve] / self.chunk_size, self.places[curve] % self.chunk_size)
    }
}

impl<'a> Chunk<'a> {
    fn new(all_curves: &[&'a Curve], indices: &[usize], plan: &PassPlan) -> Self {
        let curves: Vec<&Curve> = indices.iter().map(|&index| all_curves[index]).collect();
        let limbs = |block: &[&Curve]| {
            [Limbs::new(block.iter().map(|e| &e.c4)), Limbs::new(block.iter().map(|e| &e.c6))]
        };
        Self {
            reaches: indices.iter().map(|&index| plan.reach(index)).collect(),
            blocks: curves.chunks(BLOCK).map(limbs).collect(),
            accumulators: plan.start(indices),
            curves,
        }
    }

    /// Returns how many curves need the trace at `p`.
    pub fn active(&self, p: u32) -> usize {
        self.reaches.partition_point(|&reach| reach >= p)
    }

    /// Hands the traces at the next primes to every accumulator.
    pub fn absorb(&mut self, arch: Arch, tile: Tile) {
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.absorb(arch, tile));
    }

    /// Completes every accumulator after the last prime.
    pub fn finish(&mut self, arch: Arch) {
        self.blocks = Vec::new();
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.finish(arch));
    }

    /// Returns the chunk's accumulator of the type `A`.
    pub fn accumulator<A: Accumulator>(&self) -> &A {
        find(self.accumulators.iter().map(|accumulator| &**accumulator as &dyn Any))
    }
}
