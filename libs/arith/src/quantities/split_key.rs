//! Hashes a curve's isogeny class, by hashing some of the traces that isogenous curves share.
//!
//! Users store splits that were made with this hash, so the primes and the mixing function must
//! never change.

use std::ops::RangeInclusive;

use pulp::Arch;

use crate::Result;
use crate::pass::{Accumulator, Column, PassPlan, PassResults, Quantity, Request};
use crate::traces::{Tile, Trace};
use crate::vector::vectorised;

/// The range of the 37 primes whose traces are hashed. They tell apart even two quadratic twists of
/// one curve, except for 1 pair in 2^37.
pub(crate) const PRIMES: RangeInclusive<u32> = 100..=300;

/// A number in [0, 1) that depends only on a curve's isogeny class and on this seed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SplitKey(pub i64);

impl Quantity for SplitKey {
    fn reach(&self) -> Option<u32> {
        Some(*PRIMES.end())
    }

    fn plan(&self, plan: &mut PassPlan) {
        plan.request::<HashRequest>();
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        Ok(Column::Floats(results.map_rows(|curve| {
            let (ClassHashes(hashes), place) = results.accumulator(curve);
            key(hashes[place], self.0)
        })))
    }
}

#[derive(Default)]
struct HashRequest;

impl Request for HashRequest {
    fn reach(&self, _: usize) -> u32 {
        *PRIMES.end()
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        Box::new(ClassHashes(vec![0; curves.len()]))
    }
}

struct ClassHashes(Vec<u64>);

impl Accumulator for ClassHashes {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        for (_, row) in tile.up_to(*PRIMES.end()).rows().filter(|(p, _)| PRIMES.contains(p)) {
            vectorised(
                arch,
                #[inline(always)]
                || {
                    for (hash, &code) in self.0.iter_mut().zip(row) {
                        *hash = mix(*hash, Trace(code.into()).value());
                    }
                },
            );
        }
        Ok(())
    }
}

/// Turns a hash and a seed into a number in [0, 1). The top 53 bits fill a float's mantissa.
pub(crate) fn key(hash: u64, seed: i64) -> f64 {
    (mix(hash, seed) >> 11) as f64 / (1u64 << 53) as f64
}

/// Mixes one more number into a hash, by one step of SplitMix64.
#[inline(always)]
pub(crate) fn mix(hash: u64, number: i64) -> u64 {
    let z = hash.wrapping_add(0x9e37_79b9_7f4a_7c15) ^ number as u64;
    let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}
