//! Defines the tile, a block of traces for a few primes by many curves, which is what a pass hands
//! to its accumulators.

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
