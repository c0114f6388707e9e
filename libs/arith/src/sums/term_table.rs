//! Evaluates a term once for each trace that a prime can have, for all the curves to look up.

use super::term::{PrimeTrace, Term, TermParts};
use crate::Bound;
use crate::traces::{Tile, Trace};

/// The codes of bad reduction, in the order of their entries.
const BAD_CODES: [i64; 3] = [-1, 1, 3];

/// A term's values at the primes of one tile.
///
/// Each prime has an entry for each of [`BAD_CODES`], and then one for each a_p of a good prime.
pub(super) struct TermTable {
    pub entries: Entries,
    /// For each prime, the index of its first entry.
    starts: Vec<u32>,
}

/// The entries of a [`TermTable`].
pub(super) enum Entries {
    /// The values of a term that does not read the conductor.
    Values(Vec<f64>),
    /// The parts of a term that the conductor does not change.
    Parts(TermParts),
}

/// Returns Hasse's bound on the size of a_p.
fn hasse_bound(p: u32) -> i32 {
    (4 * u64::from(p)).isqrt() as i32
}

impl TermTable {
    /// Returns the table, or `None` if it has more entries than this many curves have traces, or if
    /// the term fails for some entry.
    pub fn new(term: &dyn Term, bound: Bound, primes: &[u32], curves: usize) -> Option<Self> {
        if curves < 2 * hasse_bound(*primes.last()?) as usize {
            return None;
        }
        let mut traces = Vec::new();
        let mut starts = Vec::new();
        for &p in primes {
            starts.push(traces.len() as u32);
            traces.extend(BAD_CODES.map(|code| PrimeTrace::new(p, Trace(code))));
            let good = -hasse_bound(p)..=hasse_bound(p);
            traces.extend(good.map(|ap| PrimeTrace { p, ap, is_bad: false }));
        }
        let entries = match term.reads_conductor() {
            true => Entries::Parts(term.trace_parts(bound, &traces)?),
            false => Entries::Values(term.values(bound, &traces, &[]).ok()?),
        };
        Some(Self { entries, starts })
    }

    /// Returns the index of the entry for each trace of a tile, whose first prime has the place
    /// `first` among those of the table.
    #[inline(always)]
    pub fn indices(&self, first: usize, tile: Tile) -> Vec<u32> {
        let mut indices = vec![0; tile.traces.len()];
        let rows = tile.rows().zip(indices.chunks_mut(tile.width));
        for (((p, codes), indices), start) in rows.zip(&self.starts[first..]) {
            let good = start + BAD_CODES.len() as u32 + hasse_bound(p) as u32;
            let bad = start + 1;
            // The compiler vectorises this loop, but not one that extends the vector.
            for (index, code) in indices.iter_mut().zip(codes) {
                *index = (if code & 1 == 0 { good } else { bad }).wrapping_add_signed(code >> 1);
            }
        }
        indices
    }
}
