//! Reads traces from the table of each prime, which is the fastest method for many curves.
//!
//! A curve's entry has the index 3·log c4 − 2·log c6, and is negated if log c4 + log c6 is odd. So
//! each of c4 and c6 gives a *key*, and the sum of the two keys holds the index and the sign.
//! Finding both keys and the entry takes three look-ups. If many curves share their values of c4
//! and c6, the keys are found once for each value, and a trace takes one look-up.

use std::collections::HashMap;
use std::sync::Arc;

use pulp::Arch;
use rug::Integer;

use super::logarithms::Logarithms;
use super::residues::{BLOCK, Limbs, Modulus};
use super::table::Table;
use super::tile::Codes;
use super::{Fibre, ShortCurve, count, count_rest};
use crate::modular::mul_mod;
use crate::vector::{Aligned, add_pairs, gather, vectorised};
use crate::{Curve, NoProgress, Result};

/// The bits of a key that hold its part of the index.
const INDEX: u32 = (1 << 24) - 1;

/// The bit of a key that says that c4 is 0 modulo p. The logarithm then counts as 0.
const C4_IS_ZERO: u32 = 1 << 29;

/// The bit of a key that says that c6 is 0 modulo p.
const C6_IS_ZERO: u32 = 1 << 30;

/// The number of primes whose keys share a vector. Their tables must fit the L2 cache together.
const PRIMES_AT_ONCE: usize = 4;

/// Everything that is needed to look up the traces at one prime.
pub(crate) struct PrimeTables {
    logarithms: Logarithms,
    table: Arc<Table>,
    /// The entries of the curves with c4 = 0, by their index modulo 3.
    j_0: [i16; 3],
    /// The entries of the curves with c6 = 0, by their index modulo 4.
    j_1728: [i16; 4],
}

impl PrimeTables {
    /// Adds the traces for j = 0 and j = 1728 to the tables of some primes. Counting them together
    /// fills the lanes of a vector.
    pub fn complete(arch: Arch, tables: Vec<(Logarithms, Arc<Table>)>) -> Result<Vec<Self>> {
        let fibres = tables.iter().flat_map(|(logarithms, _)| {
            let p = u64::from(logarithms.p);
            let negated_power = move |k| (0..k).fold(p - 1, |x, _| mul_mod(x, logarithms.root, p));
            // Where the traces are not all 0, the index is log c6 modulo 3, or −log c4 modulo 4.
            let j_0 = [0, 4, 2].map(|k| ShortCurve { p, a: 0, b: negated_power(k) * 54 % p });
            let j_1728 = [0, 3, 2, 1].map(|k| ShortCurve { p, a: negated_power(k) * 27 % p, b: 0 });
            j_0.into_iter().chain(j_1728).map(Fibre::Smooth)
        });
        let codes = count(arch, fibres, &NoProgress)?.into_iter().map(|trace| trace.0 as i16);
        let codes = Vec::from_iter(codes);
        let complete = |((logarithms, table), &[a, b, c, d, e, f, g]): (_, &[i16; 7])| {
            // An entry is negated when it is read if its logarithm is odd, so it is negated here
            // too.
            Self { logarithms, table, j_0: [a, b, c], j_1728: [d, -e, f, -g] }
        };
        Ok(tables.into_iter().zip(codes.as_chunks().0).map(complete).collect())
    }

    /// Brings the table into the L2 cache if this many curves would read most of it anyway. Reading
    /// it in order is faster than missing the cache at random.
    fn preload(&self, curves: usize) {
        let one_of_each_line = self.table.0.iter().step_by(64 / size_of::<i16>());
        if curves > 4 * one_of_each_line.len() {
            std::hint::black_box(one_of_each_line.fold(0, |all, code| all ^ code));
        }
    }

    /// Writes the keys of a block of values of c4, or of c6 if `IS_C6`.
    #[inline(always)]
    fn keys<const IS_C6: bool>(&self, values: &Limbs, work: &mut Work, keys: &mut [u32]) {
        let order = self.logarithms.p - 1;
        let n = values.len();
        values.reduce(&mut work.modulus, &mut work.residues);
        let residues = &work.residues[..n];
        let sizes = &mut work.sizes[..n];
        for (size, residue) in sizes.iter_mut().zip(residues) {
            *size = residue.unsigned_abs();
        }
        self.logarithms.look_up(sizes, bytemuck::cast_slice_mut(keys));
        for (key, &residue) in keys.iter_mut().zip(residues) {
            // A negative residue needs log(−r) = log r + (p − 1)/2.
            let negation = (residue >> 31) as u32 & (order / 2);
            let index = match IS_C6 {
                true => 2 * (order - *key),
                false => reduced(3 * *key + negation, 2 * order),
            };
            let zero = if IS_C6 { C6_IS_ZERO } else { C4_IS_ZERO };
            let flags = if residue == 0 { zero } else { (*key + negation) << 31 };
            // The index of c6 may equal p − 1, so the sum of two is still below 2·(p − 1).
            *key = reduced(index, order) | flags;
        }
    }

    /// Writes the traces of a block of curves.
    #[inline(always)]
    fn read(
        &self,
        arch: Arch,
        places: &Places,
        curves: &[&Curve],
        codes: &mut [i16],
    ) -> Result<()> {
        gather(&self.table.0, &places.indices[..curves.len()], codes);
        let mut all_flags = 0;
        for (code, &flags) in codes.iter_mut().zip(&places.flags) {
            *code = with_sign(*code, flags);
            all_flags |= flags;
        }
        if all_flags & upper_half(C4_IS_ZERO | C6_IS_ZERO) == 0 {
            return Ok(());
        }
        self.correct_zero_residues(arch, places, curves, codes)
    }

    /// Corrects the traces of the curves whose c4 or c6 is 0 modulo p.
    #[inline(always)]
    fn correct_zero_residues(
        &self,
        arch: Arch,
        places: &Places,
        curves: &[&Curve],
        codes: &mut [i16],
    ) -> Result<()> {
        /// Such curves are rare, so the flags of this many are tested at once.
        const GROUP: usize = 32;
        let mut rest = Vec::new();
        for (group, flags) in places.flags.as_chunks::<GROUP>().0.iter().enumerate() {
            let all_flags = flags.iter().fold(0, |all, flags| all | flags);
            if all_flags & upper_half(C4_IS_ZERO | C6_IS_ZERO) == 0 {
                continue;
            }
            for (i, &flags) in (group * GROUP..curves.len()).zip(flags) {
                let index = places.indices[i] as usize;
                match [C4_IS_ZERO, C6_IS_ZERO].map(|zero| flags & upper_half(zero) != 0) {
                    [true, true] => rest.push(i),
                    [true, false] => codes[i] = with_sign(self.j_0[index % 3], flags),
                    [false, true] => codes[i] = with_sign(self.j_1728[index % 4], flags),
                    [false, false] => {}
                }
            }
        }
        count_rest(arch, self.logarithms.p, curves, &rest, codes)
    }
}

/// Subtracts `modulus` if the number is at least that large.
#[inline(always)]
fn reduced(n: u32, modulus: u32) -> u32 {
    n.min(n.wrapping_sub(modulus))
}

#[inline(always)]
fn upper_half(key: u32) -> i16 {
    (key >> 16) as i16
}

/// Negates a code if the sign bit of `flags` is set.
#[inline(always)]
fn with_sign(code: i16, flags: i16) -> i16 {
    (code ^ flags >> 15) - (flags >> 15)
}

/// The work space for the keys at one prime.
#[repr(C, align(64))]
struct Work {
    residues: [i32; BLOCK],
    sizes: [u32; BLOCK],
    modulus: Modulus,
}

impl Work {
    fn new(p: u32) -> Self {
        Self { residues: [0; BLOCK], sizes: [0; BLOCK], modulus: Modulus::new(p) }
    }
}

/// Where a block of curves have their entries in one table.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Places {
    indices: [u32; BLOCK],
    /// The upper half of each sum of keys, which has the sign and says whether c4 or c6 is 0.
    flags: [i16; BLOCK],
}

impl Places {
    const EMPTY: Self = Self { indices: [0; BLOCK], flags: [0; BLOCK] };

    #[inline(always)]
    fn set(&mut self, curve: usize, sum_of_keys: u32, order: u32) {
        self.indices[curve] = reduced(sum_of_keys & INDEX, order);
        self.flags[curve] = upper_half(sum_of_keys);
    }
}

/// The values of c4 and c6 of a chunk of curves, laid out for look-ups.
pub(crate) enum Invariants {
    /// The values of each block of curves.
    Listed(Vec<[Limbs; 2]>),
    /// The values that many curves share.
    Shared([Dictionary; 2]),
}

/// The distinct values of c4 or of c6, and the one that each curve has.
pub(crate) struct Dictionary {
    /// The values in blocks, in the order of the first curve that has each.
    values: Vec<Limbs>,
    /// The number of each curve's value.
    numbers: Vec<u16>,
    /// For each block of curves, how many values it and the blocks before it have.
    counts: Vec<usize>,
}

impl Dictionary {
    /// Returns the dictionary of some values, or `None` if more than `limit` are distinct.
    fn new(all: &[&Integer], limit: usize) -> Option<Self> {
        let mut values = Vec::new();
        let mut known = HashMap::new();
        let mut numbers = Vec::with_capacity(all.len());
        let mut counts = Vec::new();
        for block in all.chunks(BLOCK) {
            for &value in block {
                let number = *known.entry(value).or_insert(values.len());
                values.extend((number == values.len()).then_some(value));
                numbers.push(u16::try_from(number).ok().filter(|_| number < limit)?);
            }
            counts.push(values.len());
        }
        let values = values.chunks(BLOCK).map(|block| Limbs::new(block.iter().copied())).collect();
        Some(Self { values, numbers, counts })
    }

    /// Sets `keys` to those of the values that the first `blocks` blocks of curves have.
    #[inline(always)]
    fn keys<const IS_C6: bool>(
        &self,
        primes: &[PrimeTables],
        blocks: usize,
        keys: &mut Vec<[u32; PRIMES_AT_ONCE]>,
    ) {
        let needed = &self.values[..self.counts[blocks - 1].div_ceil(BLOCK)];
        keys.resize(needed.len() * BLOCK, [0; PRIMES_AT_ONCE]);
        let Aligned(rows) = &mut Aligned([[0; BLOCK]; PRIMES_AT_ONCE]);
        let mut work = Vec::from_iter(primes.iter().map(|prime| Work::new(prime.logarithms.p)));
        for (values, keys) in needed.iter().zip(keys.as_chunks_mut::<BLOCK>().0) {
            for ((prime, work), row) in primes.iter().zip(&mut work).zip(&mut *rows) {
                prime.keys::<IS_C6>(values, work, row);
            }
            for i in 0..BLOCK {
                keys[i] = [rows[0][i], rows[1][i], rows[2][i], rows[3][i]];
            }
        }
    }
}

impl Invariants {
    /// Lays out the invariants of some curves in the form that is faster for them.
    pub fn new(curves: &[&Curve]) -> Self {
        let c4 = Vec::from_iter(curves.iter().map(|curve| &curve.c4));
        let c6 = Vec::from_iter(curves.iter().map(|curve| &curve.c6));
        // A dictionary pays only if it saves most of the keys.
        let limit = curves.len() * 5 / 8;
        let shared = Dictionary::new(&c4, limit).and_then(|first| {
            let second = Dictionary::new(&c6, limit - first.counts.last()?)?;
            Some(Self::Shared([first, second]))
        });
        shared.unwrap_or_else(|| {
            let limbs = |block: &[&Integer]| Limbs::new(block.iter().copied());
            let blocks = c4.chunks(BLOCK).zip(c6.chunks(BLOCK));
            Self::Listed(blocks.map(|(c4, c6)| [limbs(c4), limbs(c6)]).collect())
        })
    }

    /// Writes the traces of `curves`, which must be whole blocks from the start of the chunk.
    ///
    /// Each step has its own loop, so that the arithmetic is vectorised and the look-ups keep many
    /// loads in flight.
    pub fn look_up(
        &self,
        arch: Arch,
        primes: &[PrimeTables],
        curves: &[&Curve],
        codes: &mut Codes,
    ) -> Result<()> {
        match self {
            Self::Listed(blocks) => vectorised(
                arch,
                #[inline(always)]
                || look_up_listed(arch, blocks, primes, curves, codes),
            ),
            Self::Shared(dictionaries) => vectorised(
                arch,
                #[inline(always)]
                || look_up_shared(arch, dictionaries, primes, curves, codes),
            ),
        }
    }
}

#[inline(always)]
fn look_up_listed(
    arch: Arch,
    blocks: &[[Limbs; 2]],
    primes: &[PrimeTables],
    curves: &[&Curve],
    codes: &mut Codes,
) -> Result<()> {
    let Aligned([keys4, keys6]) = &mut Aligned([[0; BLOCK]; 2]);
    let mut places = Places::EMPTY;
    for (row, prime) in primes.iter().enumerate() {
        let work = &mut Work::new(prime.logarithms.p);
        let order = prime.logarithms.p - 1;
        prime.preload(curves.len());
        for (block, ([c4, c6], curves)) in blocks.iter().zip(curves.chunks(BLOCK)).enumerate() {
            prime.keys::<false>(c4, work, keys4);
            prime.keys::<true>(c6, work, keys6);
            for i in 0..BLOCK {
                places.set(i, keys4[i].wrapping_add(keys6[i]), order);
            }
            prime.read(arch, &places, curves, codes.row_mut(block, row))?;
        }
    }
    Ok(())
}

#[inline(always)]
fn look_up_shared(
    arch: Arch,
    [c4, c6]: &[Dictionary; 2],
    primes: &[PrimeTables],
    curves: &[&Curve],
    codes: &mut Codes,
) -> Result<()> {
    let blocks = curves.len().div_ceil(BLOCK);
    let [mut keys4, mut keys6] = [Vec::new(), Vec::new()];
    let Aligned(sums) = &mut Aligned([[0; PRIMES_AT_ONCE]; BLOCK]);
    let mut places = [Places::EMPTY; PRIMES_AT_ONCE];
    for (group, primes) in primes.chunks(PRIMES_AT_ONCE).enumerate() {
        c4.keys::<false>(primes, blocks, &mut keys4);
        c6.keys::<true>(primes, blocks, &mut keys6);
        primes.iter().for_each(|prime| prime.preload(curves.len()));
        let orders: [u32; PRIMES_AT_ONCE] =
            std::array::from_fn(|k| primes[k % primes.len()].logarithms.p - 1);
        let numbers = c4.numbers.chunks(BLOCK).zip(c6.numbers.chunks(BLOCK));
        for (block, (curves, (first, second))) in curves.chunks(BLOCK).zip(numbers).enumerate() {
            add_pairs([&keys4, &keys6], [first, second], sums);
            for (i, sums) in sums.iter().enumerate() {
                for k in 0..PRIMES_AT_ONCE {
                    places[k].set(i, sums[k], orders[k]);
                }
            }
            for (k, (prime, places)) in primes.iter().zip(&places).enumerate() {
                prime.read(
                    arch,
                    places,
                    curves,
                    codes.row_mut(block, group * PRIMES_AT_ONCE + k),
                )?;
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::primes::primes_to;
    use crate::traces::convolution::Convolver;
    use crate::traces::naive;
    use crate::vector::instruction_sets;

    #[test]
    fn both_layouts_agree_with_a_naive_count_on_every_instruction_set() {
        let mut rng = ChaCha8Rng::seed_from_u64(5);
        let convolver = Convolver::default();
        let primes = Vec::from_iter(primes_to(600).skip(2).chain([4099, 65_521, 65_537]));
        for primes in primes.chunks(6) {
            // A multiple of p gives j = 0 or j = 1728 modulo p, and 18 digits take several limbs.
            // No curve with an odd a6 is singular.
            let product: i128 = primes.iter().map(|&p| i128::from(p)).product();
            let mut coefficients = || {
                let sizes = [(3, 1), (18, 1), (3, product)].repeat(4).into_iter();
                Vec::from_iter(sizes.map(|(digits, factor)| {
                    (rng.random_range(-10i128.pow(digits)..10i128.pow(digits)) | 1) * factor
                }))
            };
            let [a4, a6] = [coefficients(), coefficients()];
            let grid = a4.iter().flat_map(|a| a6.iter().map(move |b| format!("[{a},{b}]")));
            let grid: Vec<Curve> = grid.map(|text| text.parse().unwrap()).collect();
            let diagonals = (0..12).flat_map(|i| [13 * i, (13 * i + 1) % 144]);
            for curves in [Vec::from_iter(&grid), Vec::from_iter(diagonals.map(|i| &grid[i]))] {
                let invariants = Invariants::new(&curves);
                assert_eq!(matches!(invariants, Invariants::Shared(_)), curves.len() == grid.len());
                let expected = primes.iter().map(|&p| naive::codes(&curves, p));
                let expected = Vec::from_iter(expected);
                for arch in instruction_sets() {
                    let tables = primes.iter().map(|&p| {
                        let logarithms = Logarithms::new(arch, p);
                        let table = Table::new(arch, &logarithms, &convolver).unwrap();
                        (logarithms, Arc::new(table))
                    });
                    let tables = PrimeTables::complete(arch, tables.collect()).unwrap();
                    let mut codes = Codes::default();
                    codes.reshape(curves.len(), primes.len());
                    invariants.look_up(arch, &tables, &curves, &mut codes).unwrap();
                    for (row, expected) in expected.iter().enumerate() {
                        let found = &codes.of_prime(row)[..curves.len()];
                        assert_eq!(found, expected, "p = {}, {arch:?}", primes[row]);
                    }
                }
            }
        }
    }
}
