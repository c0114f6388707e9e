//! One thread's share of a batch: some curves, and what has been gathered from their traces.

use pulp::{Arch, Simd, WithSimd};

use super::class_hash::ClassHashes;
use super::needs::{Job, Needs};
use super::projections::Projections;
use super::sums::Sums;
use super::zeros::ZeroSums;
use crate::Curve;
use crate::lseries::{Accuracy, Series};
use crate::traces::Trace;
use crate::traces::residues::{BLOCK, Limbs};

/// The traces of a chunk's first `width` curves at some consecutive primes.
#[derive(Clone, Copy)]
pub(crate) struct Tile<'a> {
    pub primes: &'a [u32],
    /// Codes of [`Trace`], a row for each prime.
    pub traces: &'a [i32],
    pub width: usize,
}

impl<'a> Tile<'a> {
    #[inline(always)]
    pub fn rows(self) -> impl Iterator<Item = (u32, &'a [i32])> {
        self.primes.iter().copied().zip(self.traces.chunks(self.width))
    }

    /// The first `count` primes, and the others.
    pub fn split_at(self, count: usize) -> (Self, Self) {
        let (primes, traces) =
            (self.primes.split_at(count), self.traces.split_at(count * self.width));
        (
            Self { primes: primes.0, traces: traces.0, ..self },
            Self { primes: primes.1, traces: traces.1, ..self },
        )
    }

    /// The primes up to `bound`.
    pub fn up_to(self, bound: u32) -> Self {
        self.split_at(self.primes.partition_point(|&p| p <= bound)).0
    }
}

pub(super) struct Chunk<'a> {
    /// In order of falling reach, so that those still at work are always the first ones.
    pub curves: Vec<&'a Curve>,
    reaches: Vec<u32>,
    /// c4 and c6 of each block of curves.
    pub blocks: Vec<[Limbs; 2]>,
    pub sums: Sums,
    pub hashes: ClassHashes,
    pub projections: Projections,
    /// For each of the smooth bounds, and last the whole one if it is wanted.
    pub series: Vec<Series>,
    pub zeros: Vec<ZeroSums>,
    listed: u32,
    /// A row for each prime up to `listed`.
    list: Vec<i32>,
}

impl<'a> Chunk<'a> {
    pub fn new(jobs: &[&Job<'a>], needs: &Needs) -> Self {
        let curves: Vec<&Curve> = jobs.iter().map(|job| job.curve).collect();
        let limbs = |block: &[&Curve]| {
            [Limbs::new(block.iter().map(|e| &e.c4)), Limbs::new(block.iter().map(|e| &e.c6))]
        };
        let series = |accuracy, bound| {
            Series::new(jobs.iter().map(|job| job.equation).collect(), accuracy, bound)
        };
        let smooth = needs.smooth.iter().map(|&bound| series(Accuracy::Fine, Some(bound)));
        Self {
            reaches: jobs.iter().map(|job| needs.reach(job)).collect(),
            blocks: curves.chunks(BLOCK).map(limbs).collect(),
            sums: Sums::new(&needs.bounds, jobs.len()),
            hashes: ClassHashes::new(if needs.hashed { jobs.len() } else { 0 }),
            projections: Projections::new(if needs.projected { jobs.len() } else { 0 }),
            series: smooth.chain(needs.series.map(|accuracy| series(accuracy, None))).collect(),
            zeros: needs.deltas.iter().map(|&delta| ZeroSums::new(delta, jobs.len())).collect(),
            listed: needs.listed,
            list: Vec::new(),
            curves,
        }
    }

    /// How many curves need the trace at `p`.
    pub fn active(&self, p: u32) -> usize {
        self.reaches.partition_point(|&reach| reach >= p)
    }

    /// Takes in the next primes.
    pub fn absorb(&mut self, arch: Arch, tile: Tile) {
        struct Absorb<'a, 'b>(&'a mut Chunk<'b>, Tile<'a>);
        impl WithSimd for Absorb<'_, '_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                let Self(chunk, tile) = self;
                chunk.sums.absorb(tile);
                chunk.hashes.absorb(tile);
                chunk.projections.absorb(tile);
                for series in &mut chunk.series {
                    series.absorb(simd, tile);
                }
                for zeros in &mut chunk.zeros {
                    zeros.absorb(tile);
                }
            }
        }
        arch.dispatch(Absorb(self, tile));
        self.list.extend(tile.up_to(self.listed).traces);
    }

    /// Closes the chunk after its last prime.
    pub fn finish(&mut self, arch: Arch) {
        struct Finish<'a>(&'a mut Series);
        impl WithSimd for Finish<'_> {
            type Output = ();

            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                self.0.finish(simd);
            }
        }
        self.blocks = Vec::new();
        self.sums.finish();
        self.series.iter_mut().for_each(|series| arch.dispatch(Finish(series)));
    }

    /// The trace of curve `i` at the prime in this place.
    pub fn trace(&self, i: usize, place: usize) -> Trace {
        Trace(self.list[place * self.curves.len() + i].into())
    }

    /// Fills `row` with the first traces of curve `i`.
    pub fn copy_traces(&self, i: usize, row: &mut [f64]) {
        for (a, &code) in row.iter_mut().zip(self.list[i..].iter().step_by(self.curves.len())) {
            *a = Trace(code.into()).value() as f64;
        }
    }
}
