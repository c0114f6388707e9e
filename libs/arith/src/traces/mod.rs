//! Computes traces of Frobenius, a_p = p + 1 − #E(F_p).
//!
//! There are four methods: a naive count for tiny primes, baby-step giant-step for few curves or
//! large primes, a table for each prime when there are many curves, and a character when the curves
//! are twists of a few.

pub(crate) mod bsgs;
mod butterfly;
pub(crate) mod convolution;
mod field;
pub(crate) mod logarithms;
pub(crate) mod look_up;
pub(crate) mod naive;
pub(crate) mod residues;
pub(crate) mod table;
pub(crate) mod table_files;
mod tile;
pub(crate) mod twists;

use pulp::Arch;
use rayon::prelude::*;

use crate::local::SmallModel;
use crate::modular::{jacobi, mul_mod, residue};
use crate::{Curve, NoProgress, Prime, Progress, Result};
pub(crate) use tile::{Codes, STRIP, Tile};

/// Returns a_p for each pair of a curve and a prime. At a bad prime it is 1, −1 or 0.
pub fn ap(pairs: &[(&Curve, Prime)], progress: &dyn Progress) -> Result<Vec<i64>> {
    let mut order: Vec<usize> = (0..pairs.len()).collect();
    // All lanes of a vector take the same number of steps, so they should hold primes of similar
    // size.
    order.sort_by_key(|&i| pairs[i].1);
    let groups = order.par_chunks(bsgs::GROUP).map(|group| {
        let fibres = group.iter().map(|&i| Fibre::of(pairs[i].0, pairs[i].1.get()));
        count(Arch::new(), fibres, progress)
    });
    let mut traces = vec![0; pairs.len()];
    for (&i, trace) in order.iter().zip(groups.collect::<Result<Vec<_>>>()?.concat()) {
        traces[i] = trace.value();
    }
    Ok(traces)
}

/// A trace and whether its prime is bad, encoded in one integer that vector code can decode.
///
/// The code of good reduction is 2·a_p. The codes of split and non-split multiplicative reduction
/// are 1 and −1, and that of additive reduction is 3. So an odd code means a bad prime, and a
/// quadratic twist negates the code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Trace(pub i64);

impl Trace {
    /// The code of additive reduction.
    pub const ADDITIVE: Self = Self(3);

    fn good(a: i64) -> Self {
        Self(2 * a)
    }

    /// Returns whether the curve has bad reduction at the prime.
    #[inline(always)]
    pub fn is_bad(self) -> bool {
        self.0 & 1 == 1
    }

    /// Returns a_p.
    #[inline(always)]
    pub fn value(self) -> i64 {
        match self {
            Self::ADDITIVE => 0,
            _ if self.is_bad() => self.0,
            _ => self.0 >> 1,
        }
    }

    /// Returns a_p, given its code in a tile.
    #[inline(always)]
    pub fn integer(code: i32) -> i32 {
        // This does the same as `value`, but in 32 bits and without a branch.
        let bad = if code == Self::ADDITIVE.0 as i32 { 0 } else { code };
        if code & 1 == 0 { code >> 1 } else { bad }
    }

    /// Returns a_p as a float, given its code in a tile.
    #[inline(always)]
    pub fn float(code: i32) -> f64 {
        Self::integer(code).into()
    }

    /// Returns the next power sum s_(k+1), where s_k = α^k + β^k for the eigenvalues α and β of
    /// Frobenius. It advances `sums` from (s_(k−1), s_k) to (s_k, s_(k+1)).
    #[inline(always)]
    pub fn next_power_sum(code: i32, p: f64, sums: &mut [f64; 2]) -> f64 {
        let norm = if code & 1 == 0 { p } else { 0.0 };
        *sums = [sums[1], Self::float(code) * sums[1] - norm * sums[0]];
        sums[1]
    }
}

/// The elliptic curve y² = x³ + ax + b over F_p, for p ≥ 5.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ShortCurve {
    pub p: u64,
    pub a: u64,
    pub b: u64,
}

/// The reduction of a curve modulo one prime.
pub(crate) enum Fibre {
    /// The trace is already known, because the reduction is bad or p ≤ 3.
    Known(Trace),
    /// The reduction is an elliptic curve, whose points must still be counted.
    Smooth(ShortCurve),
}

impl Fibre {
    /// Reduces a model of `curve` that is minimal at `p`.
    pub fn of(curve: &Curve, p: u64) -> Self {
        if p <= 3 {
            return Self::Known(naive::at_2_or_3(SmallModel::of(curve), p as i64));
        }
        let residues = |curve: &Curve| (residue(&curve.c4, p), residue(&curve.c6, p));
        let (mut c4, mut c6) = residues(curve);
        if (c4, c6) == (0, 0) {
            let mut minimal = curve.clone();
            minimal.minimise_at(&p.into());
            (c4, c6) = residues(&minimal);
        }
        if (c4, c6) == (0, 0) {
            Self::Known(Trace::ADDITIVE)
        } else if mul_mod(mul_mod(c4, c4, p), c4, p) == mul_mod(c6, c6, p) {
            // The tangents at the node are rational if and only if −c6 is a square.
            Self::Known(Trace(jacobi(p - c6, p).into()))
        } else {
            Self::Smooth(ShortCurve { p, a: mul_mod(p - c4, 27, p), b: mul_mod(p - c6, 54, p) })
        }
    }
}

/// Returns the trace of each fibre, by counting its points without a table.
pub(crate) fn count(
    arch: Arch,
    fibres: impl Iterator<Item = Fibre>,
    progress: &dyn Progress,
) -> Result<Vec<Trace>> {
    let mut traces = Vec::new();
    let mut places = Vec::new();
    let mut curves = Vec::new();
    for (i, fibre) in fibres.enumerate() {
        traces.push(match fibre {
            Fibre::Known(trace) => trace,
            Fibre::Smooth(curve) if curve.p < bsgs::MIN_PRIME => Trace::good(naive::trace(curve)),
            Fibre::Smooth(curve) => {
                places.push(i);
                curves.push(curve);
                Trace(0)
            }
        });
    }
    for (i, a) in places.into_iter().zip(bsgs::traces(arch, &curves, progress)?) {
        traces[i] = Trace::good(a);
    }
    Ok(traces)
}

/// Writes the codes of the curves in the places `rest`, which no table has, by counting points.
fn count_rest(
    arch: Arch,
    p: u32,
    curves: &[&Curve],
    rest: &[usize],
    codes: &mut [i16],
) -> Result<()> {
    if rest.is_empty() {
        return Ok(());
    }
    let fibres = rest.iter().map(|&i| Fibre::of(curves[i], p.into()));
    for (&i, trace) in rest.iter().zip(count(arch, fibres, &NoProgress)?) {
        codes[i] = trace.0 as i16;
    }
    Ok(())
}
