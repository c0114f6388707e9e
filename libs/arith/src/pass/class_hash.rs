//! A hash of the isogeny class. Isogenous curves have the same traces, so it hashes some of those.
//!
//! Users store splits that were made with it: the primes and the mixing must never change.

use std::ops::RangeInclusive;

use super::Tile;
use crate::traces::Trace;

/// These 37 traces tell apart even the quadratic twists of one curve, but for 1 pair in 2^37.
pub(super) const PRIMES: RangeInclusive<u32> = 100..=300;

pub(super) struct ClassHashes(Vec<u64>);

impl ClassHashes {
    pub fn new(curves: usize) -> Self {
        Self(vec![0; curves])
    }

    #[inline(always)]
    pub fn absorb(&mut self, tile: Tile) {
        for (_, row) in tile.up_to(*PRIMES.end()).rows().filter(|(p, _)| PRIMES.contains(p)) {
            for (hash, &code) in self.0.iter_mut().zip(row) {
                *hash = mix(*hash, Trace(code.into()).value());
            }
        }
    }

    pub fn key(&self, seed: i64, i: usize) -> f64 {
        (mix(self.0[i], seed) >> 11) as f64 / (1u64 << 53) as f64
    }
}

/// One step of SplitMix64, on the hash so far and one more number.
#[inline(always)]
fn mix(hash: u64, number: i64) -> u64 {
    let z = hash.wrapping_add(0x9e37_79b9_7f4a_7c15) ^ number as u64;
    let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}
