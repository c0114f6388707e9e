//! Defines the traits through which a pass accumulates values from the traces, without knowing what
//! they are.

use std::any::Any;

use pulp::Arch;

use crate::Result;
use crate::local::PartialReduction;
use crate::traces::Tile;

/// The settings of one kind of accumulator, merged from all the quantities that read it.
///
/// A curve is identified by its index among the distinct curves of the pass.
pub(crate) trait Request: Any + Send + Sync {
    /// Keeps what it needs from the factored discriminants, which the pass may then discard.
    ///
    /// `reductions` has a list of attempts for each curve, as
    /// [`PassPlan::factor`](super::PassPlan::factor) describes.
    fn prepare(&mut self, _reductions: &[Vec<PartialReduction>]) -> Result<()> {
        Ok(())
    }

    /// Returns the largest prime at which it needs the trace of this curve.
    fn reach(&self, curve: usize) -> u32;

    /// Computes what all its accumulators share for the next tile, which has these primes and about
    /// this many curves.
    fn begin_tile(&self, _primes: &[u32], _curves: usize) {}

    /// Returns an accumulator for these curves, which has seen no prime yet.
    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator>;
}

/// The state of one computation for a strip of curves, which sees the primes in ascending order.
pub(crate) trait Accumulator: Any + Send + Sync {
    /// Takes in the traces at the next primes, with code that is compiled for `arch`.
    ///
    /// The tile covers the first curves of the strip, which include all that still need its primes.
    /// It may go beyond this accumulator's [`Request::reach`] if another accumulator needs more.
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()>;

    /// Completes the computation after the last prime.
    fn finish(&mut self, _arch: Arch) {}
}

/// Returns the element of a list that has the type `T`.
///
/// # Panics
///
/// It panics if there is none, which means that a quantity reads what it did not plan.
pub(super) fn find<'a, T: Any>(mut elements: impl Iterator<Item = &'a dyn Any>) -> &'a T {
    elements.find_map(<dyn Any>::downcast_ref).expect("a quantity reads only what it has planned")
}
