//! Finds the traces of many twists of a few curves, from one count for each curve and a character.
//!
//! The quadratic twist by d has χ(d) times the trace, unless p divides d. A curve with j = 0 has a
//! trace that depends only on log c6 modulo 6, and one with j = 1728 on log c4 modulo 4. So in all
//! three cases, the logarithm of one integer modulo 12 decides the trace.

use std::collections::HashMap;

use pulp::Arch;
use rayon::prelude::*;
use rug::{Integer, Rational};

use super::logarithms::{powers, primitive_root};
use super::residues::{BLOCK, Limbs, Modulus, largest_residue};
use super::tile::Codes;
use super::{Fibre, ShortCurve, Trace, count, count_rest};
use crate::modular::{Montgomery, mul_mod, residue};
use crate::vector::{Aligned, gather, vectorised};
use crate::{Curve, NoProgress, Progress, Result};

/// The most classes of twists in a pass. Counting more would take longer than building a table.
const MAX_CLASSES: usize = 256;

/// The fewest curves for each class, on average, that make the method worth preparing.
const MIN_TWISTS_PER_CLASS: usize = 16;

/// The modulus of the logarithms.
const PERIOD: usize = 12;

/// The entries for each class. There are two periods, so that a negation needs no reduction.
const ENTRIES: usize = 2 * PERIOD;

/// The prime modulo which j-invariants are compared.
const LARGE_PRIME: u64 = (1 << 61) - 1;

/// A set of curves with the same j-invariant.
enum Class<'a> {
    J0,
    J1728,
    /// The quadratic twists of this curve.
    TwistsOf(&'a Curve),
}

/// A curve as a member of a class.
pub(crate) struct Twist {
    class: u32,
    /// The integer whose logarithm decides the trace, which is c6, c4 or d.
    parameter: Integer,
}

/// The few classes into which all the curves of a pass fall.
pub(crate) struct TwistClasses<'a>(Vec<Class<'a>>);

/// The tables of one prime.
pub(crate) struct Characters {
    p: u32,
    /// The value of log r modulo 12, for each r up to [`largest_residue`].
    logs: Vec<u8>,
    /// For each class, the code of the trace for each value of the logarithm.
    codes: Vec<i16>,
}

/// A chunk of twists, laid out for look-ups.
pub(crate) struct TwistBlocks {
    parameters: Vec<Limbs>,
    /// For each curve, the index at which its class starts in [`Characters::codes`].
    starts: Vec<u32>,
}

impl<'a> TwistClasses<'a> {
    /// Returns the classes and each curve's place in them, or `None` if there are too many classes.
    pub fn find(curves: &[&'a Curve], progress: &dyn Progress) -> Option<(Self, Vec<Twist>)> {
        let limit = MAX_CLASSES.min(curves.len() / MIN_TWISTS_PER_CLASS);
        let mut numbers = HashMap::new();
        let mut classes = Vec::new();
        let mut class_of_curve = Vec::new();
        for &curve in curves {
            let number = *numbers.entry(j_fingerprint(curve)).or_insert(classes.len());
            match classes.get_mut(number) {
                None if number == limit || progress.cancelled() => return None,
                None if curve.c4 == 0 => classes.push(Class::J0),
                None if curve.c6 == 0 => classes.push(Class::J1728),
                None => classes.push(Class::TwistsOf(curve)),
                // The smallest curve of a class gives the smallest parameters.
                Some(Class::TwistsOf(least)) if curve.c4.cmp_abs(&least.c4).is_lt() => {
                    *least = curve;
                }
                Some(_) => {}
            }
            class_of_curve.push(number);
        }
        let twist = |(curve, class): (&&Curve, usize)| {
            let parameter = classes[class].parameter(curve).filter(|_| !progress.cancelled())?;
            Some(Twist { class: class as u32, parameter })
        };
        let twists = curves.par_iter().zip(class_of_curve).map(twist).collect::<Option<_>>()?;
        Some((Self(classes), twists))
    }

    /// Returns how many curves have their points counted at each prime.
    pub fn counts(&self) -> usize {
        self.0.iter().map(|class| class.period()).sum()
    }

    /// Returns the tables for each of some primes, which must be at least 5.
    pub fn characters(&self, arch: Arch, primes: &[u32]) -> Result<Vec<Characters>> {
        let roots = Vec::from_iter(primes.iter().map(|&p| primitive_root(p.into())));
        let fibres = primes.iter().zip(&roots).flat_map(|(&p, &root)| {
            self.0.iter().flat_map(move |class| class.fibres(p.into(), root))
        });
        let traces = count(arch, fibres, &NoProgress)?;
        let characters = |((&p, root), mut traces): ((&u32, u64), &[Trace])| {
            let mut codes = Vec::with_capacity(ENTRIES * self.0.len());
            for class in &self.0 {
                let own;
                (own, traces) = traces.split_at(class.period());
                codes.extend((0..ENTRIES).map(|log| match *own {
                    [trace] if log % 2 == 1 && trace != Trace::ADDITIVE => -trace.0 as i16,
                    _ => own[log % own.len()].0 as i16,
                }));
            }
            Characters { p, logs: short_logarithms(arch, p, root), codes }
        };
        Ok(primes
            .par_iter()
            .zip(roots)
            .zip(traces.par_chunks(self.counts()))
            .map(characters)
            .collect())
    }
}

/// Returns a value that is the same for curves with the same j-invariant, and rarely for others.
fn j_fingerprint(curve: &Curve) -> (bool, bool, u64) {
    let field = Montgomery::new(LARGE_PRIME);
    let [c4, c6] = [&curve.c4, &curve.c6].map(|c| field.from(residue(c, LARGE_PRIME)));
    let ratio = field.mul(field.pow(c4, 3), field.pow(c6, LARGE_PRIME - 3));
    (curve.c4 == 0, curve.c6 == 0, field.value(ratio))
}

impl Class<'_> {
    /// Returns the parameter of a curve, or `None` if the curve is not in this class after all.
    fn parameter(&self, curve: &Curve) -> Option<Integer> {
        let base = match self {
            Self::J0 => return Some(curve.c6.clone()),
            Self::J1728 => return Some(curve.c4.clone()),
            Self::TwistsOf(base) => base,
        };
        // The twist by d has the invariants d²·c4 and d³·c6. The first equation implies the second.
        let d = (Integer::from(&curve.c6 * &base.c4), Integer::from(&base.c6 * &curve.c4));
        let (top, bottom) = Rational::from(d).into_numer_denom();
        let is_twist = Integer::from(top.square_ref()) * &base.c4
            == Integer::from(bottom.square_ref()) * &curve.c4;
        is_twist.then(|| top * bottom)
    }

    /// Returns the number of [`Class::fibres`].
    fn period(&self) -> usize {
        match self {
            Self::J0 => 6,
            Self::J1728 => 4,
            Self::TwistsOf(_) => 1,
        }
    }

    /// Returns the members modulo p whose parameters are the first powers of a primitive root.
    fn fibres(&self, p: u64, root: u64) -> impl Iterator<Item = Fibre> {
        let powers = std::iter::successors(Some(1), move |&power| Some(mul_mod(power, root, p)));
        powers.take(self.period()).map(move |power| match self {
            Self::J0 => Fibre::Smooth(ShortCurve { p, a: 0, b: (p - power) * 54 % p }),
            Self::J1728 => Fibre::Smooth(ShortCurve { p, a: (p - power) * 27 % p, b: 0 }),
            Self::TwistsOf(base) => Fibre::of(base, p),
        })
    }
}

/// Returns [`Characters::logs`].
fn short_logarithms(arch: Arch, p: u32, root: u64) -> Vec<u8> {
    let half = p as usize / 2;
    let negated: [u8; PERIOD] = std::array::from_fn(|log| ((log + half) % PERIOD) as u8);
    let mut logs = vec![0; largest_residue(p) + 1];
    vectorised(
        arch,
        #[inline(always)]
        || {
            /// The number of powers whose logarithms are found together, by vector instructions.
            const RUN: usize = 16 * PERIOD;
            let own: [u8; RUN] = std::array::from_fn(|i| (i % PERIOD) as u8);
            let opposite = own.map(|log| negated[usize::from(log)]);
            let mut values = [0; RUN];
            for powers in powers(root as f64, p.into(), half).chunks_mut(RUN) {
                for (i, power) in powers.iter_mut().enumerate() {
                    values[i] = own[i] ^ ((own[i] ^ opposite[i]) & (*power >> 31) as u8);
                    *power = power.abs();
                }
                for (&r, &log) in powers.iter().zip(&values) {
                    logs[r as usize] = log;
                }
            }
        },
    );
    for r in half + 1..logs.len() {
        logs[r] = negated[usize::from(logs[p as usize - r])];
    }
    logs
}

impl Characters {
    /// Writes the codes of a block of twists, given their residues and the logarithms of the
    /// absolute values of those. It overwrites `indices`.
    #[inline(always)]
    fn read(
        &self,
        starts: &[u32],
        residues: &[i32],
        logs: &[u8],
        indices: &mut [u32],
        codes: &mut [i16],
    ) {
        let negation = self.p / 2 % PERIOD as u32;
        let log = |log: u8, residue: i32| u32::from(log) + ((residue >> 31) as u32 & negation);
        let entries = &self.codes[starts[0] as usize..][..ENTRIES];
        let is_one_class = starts.iter().fold(true, |all, &start| all & (start == starts[0]));
        if is_one_class && entries[2..] == entries[..ENTRIES - 2] {
            // The quadratic twists of one curve have only two traces, which needs no look-up.
            let [even, odd] = [entries[0], entries[1]];
            for ((code, &size_log), &residue) in codes.iter_mut().zip(logs).zip(residues) {
                *code = if log(size_log, residue) % 2 == 0 { even } else { odd };
            }
            return;
        }
        let members = starts.iter().zip(logs).zip(residues);
        for (index, ((start, &size_log), &residue)) in indices.iter_mut().zip(members) {
            *index = start + log(size_log, residue);
        }
        gather(&self.codes, indices, codes);
    }
}

impl TwistBlocks {
    /// Lays out the twists of a chunk.
    pub fn new(twists: &[&Twist]) -> Self {
        let limbs = |block: &[&Twist]| Limbs::new(block.iter().map(|twist| &twist.parameter));
        Self {
            parameters: twists.chunks(BLOCK).map(limbs).collect(),
            starts: twists.iter().map(|twist| twist.class * ENTRIES as u32).collect(),
        }
    }

    /// Writes the traces of `curves`, which must be whole blocks from the start of the chunk.
    pub fn look_up(
        &self,
        arch: Arch,
        primes: &[Characters],
        curves: &[&Curve],
        codes: &mut Codes,
    ) -> Result<()> {
        let Aligned((residues, indices, logs)) =
            &mut Aligned(([0; BLOCK], [0; BLOCK], [0u8; BLOCK]));
        for (row, prime) in primes.iter().enumerate() {
            let mut modulus = Modulus::new(prime.p);
            let blocks = self.parameters.iter().zip(self.starts.chunks(BLOCK));
            for (block, ((parameters, starts), curves)) in
                blocks.zip(curves.chunks(BLOCK)).enumerate()
            {
                let indices = &mut indices[..curves.len()];
                let codes = codes.row_mut(block, row);
                let least = vectorised(
                    arch,
                    #[inline(always)]
                    || {
                        parameters.reduce(&mut modulus, residues);
                        let mut least = u32::MAX;
                        for (index, residue) in indices.iter_mut().zip(&*residues) {
                            *index = residue.unsigned_abs();
                            least = least.min(*index);
                        }
                        gather(&prime.logs, indices, logs);
                        prime.read(starts, residues, logs, indices, codes);
                        least
                    },
                );
                if least == 0 {
                    let divisible = Vec::from_iter((0..curves.len()).filter(|&i| residues[i] == 0));
                    count_rest(arch, prime.p, curves, &divisible, codes)?;
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::primes::primes_to;
    use crate::traces::naive;
    use crate::vector::instruction_sets;

    /// The base curves have additive and multiplicative primes, and one is not a minimal twist.
    #[test]
    fn every_instruction_set_agrees_with_a_naive_count() {
        let mut rng = ChaCha8Rng::seed_from_u64(6);
        let mut texts = Vec::new();
        for digits in [1, 3, 10].repeat(10) {
            let d: i128 =
                rng.random_range(1..10i128.pow(digits)) * if rng.random() { 1 } else { -1 };
            for (a, b) in [(-16, 16), (5, 25), (-7 * 121, 3 * 1331)] {
                texts.push(format!("[{},{}]", a * d.pow(2), b * d.pow(3)));
            }
            texts.extend([format!("[0,{d}]"), format!("[{d},0]")]);
        }
        let curves: Vec<Curve> = texts.iter().map(|text| text.parse().unwrap()).collect();
        check(&Vec::from_iter(&curves), 3 + 6 + 4);
        for (first, counts) in [1, 1, 1, 6, 4].into_iter().enumerate() {
            check(&Vec::from_iter(curves[first..].iter().step_by(5)), counts);
        }
    }

    fn check(curves: &[&Curve], counts: usize) {
        let (classes, twists) = TwistClasses::find(curves, &NoProgress).unwrap();
        assert_eq!(classes.counts(), counts);
        let blocks = TwistBlocks::new(&Vec::from_iter(&twists));
        let primes = Vec::from_iter(primes_to(600).skip(2).chain([4099, 65_537]));
        let expected = Vec::from_iter(primes.iter().map(|&p| naive::codes(curves, p)));
        for arch in instruction_sets() {
            let mut codes = Codes::default();
            codes.reshape(curves.len(), primes.len());
            let characters = classes.characters(arch, &primes).unwrap();
            blocks.look_up(arch, &characters, curves, &mut codes).unwrap();
            for (row, expected) in expected.iter().enumerate() {
                let found = &codes.of_prime(row)[..curves.len()];
                assert_eq!(found, expected, "p = {}, {arch:?}", primes[row]);
            }
        }
    }

    #[test]
    fn curves_whose_j_invariants_are_only_congruent_are_not_taken_for_twists() {
        let a6 = (0..32).map(|k| 1 + k * i128::from(LARGE_PRIME));
        let curves: Vec<Curve> = a6.map(|a6| format!("[1,{a6}]").parse().unwrap()).collect();
        assert!(curves.iter().all(|curve| j_fingerprint(curve) == j_fingerprint(&curves[0])));
        assert!(TwistClasses::find(&Vec::from_iter(&curves), &NoProgress).is_none());
    }
}
