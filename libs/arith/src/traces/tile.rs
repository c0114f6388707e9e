//! Defines the tile, a block of traces for a few primes by many curves, which is what a pass hands
//! to its accumulators.

use super::residues::BLOCK;

/// The most curves in a tile. Such a *strip* of curves has accumulators of its own.
pub(crate) const STRIP: usize = 1024;

/// The traces of `width` curves at some consecutive primes.
#[derive(Clone, Copy)]
pub(crate) struct Tile<'a> {
    /// The primes, in ascending order.
    pub primes: &'a [u32],
    /// The codes of [`Trace`](super::Trace), in one row of `width` codes for each prime.
    pub traces: &'a [i32],
    /// The number of curves.
    pub width: usize,
}

impl<'a> Tile<'a> {
    /// Returns each prime with its row of codes.
    #[inline(always)]
    pub fn rows(self) -> impl Iterator<Item = (u32, &'a [i32])> {
        self.primes.iter().copied().zip(self.traces.chunks(self.width))
    }

    /// Returns the tile of the first `count` primes, and the tile of the others.
    pub fn split_at(self, count: usize) -> (Self, Self) {
        let primes = self.primes.split_at(count);
        let traces = self.traces.split_at(count * self.width);
        (
            Self { primes: primes.0, traces: traces.0, ..self },
            Self { primes: primes.1, traces: traces.1, ..self },
        )
    }

    /// Returns the tile of the primes up to `bound`.
    pub fn up_to(self, bound: u32) -> Self {
        self.split_at(self.primes.partition_point(|&p| p <= bound)).0
    }
}

/// The codes of the traces of a whole chunk at a few primes, from which each strip's tile is made.
///
/// They take 16 bits here, because a chunk's traces do not fit the L2 cache.
#[derive(Default)]
pub(crate) struct Codes {
    /// For each strip of curves, a row for each prime.
    rows: Vec<Row>,
    primes: usize,
}

#[derive(Clone)]
#[repr(align(64))]
struct Row([i16; STRIP]);

impl Codes {
    /// Makes room for this many curves and primes.
    pub fn reshape(&mut self, curves: usize, primes: usize) {
        self.rows.resize(self.rows.len().max(curves.div_ceil(STRIP) * primes), Row([0; STRIP]));
        self.primes = primes;
    }

    /// Returns the codes of one block at one prime.
    #[inline(always)]
    pub fn row_mut(&mut self, block: usize, prime: usize) -> &mut [i16; BLOCK] {
        let Row(codes) = &mut self.rows[block / (STRIP / BLOCK) * self.primes + prime];
        &mut codes.as_chunks_mut().0[block % (STRIP / BLOCK)]
    }

    /// Returns the codes of the first strip at one prime.
    #[cfg(test)]
    pub fn of_prime(&self, prime: usize) -> &[i16] {
        &self.rows[prime].0
    }

    /// Writes the codes of the first curves of a strip, as [`Tile::traces`] holds them.
    #[inline(always)]
    pub fn widen(&self, strip: usize, traces: &mut [i32]) {
        let rows = &self.rows[strip * self.primes..];
        for (traces, Row(codes)) in traces.chunks_mut(traces.len() / self.primes).zip(rows) {
            for (trace, &code) in traces.iter_mut().zip(codes) {
                *trace = code.into();
            }
        }
    }
}
