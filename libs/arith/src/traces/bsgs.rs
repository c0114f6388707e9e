//! Finds traces by baby-step giant-step, which is the fastest method for few curves or large
//! primes.
//!
//! The group order is a multiple of the order of every point, and lies in the Hasse interval,
//! within 2√p of p + 1. If that interval holds only one multiple of some point's order, that
//! multiple is the group order. By Mestre's theorem the curve or its quadratic twist has such a
//! point once p > 457. An attempt that is not conclusive is repeated on another point, so no vector
//! lane ever needs a branch or an inversion.

use pulp::{Arch, Simd, WithSimd};

use super::field::{Fields, FloatFields, Floats, LANES, SMALL_PRIME_LIMIT};
use super::{ShortCurve, naive};
use crate::modular::Montgomery;
use crate::{Error, Progress, Result};

/// The least prime for which a conclusive point is sure to exist.
pub(crate) const MIN_PRIME: u64 = 461;

/// The number of curves to pass to [`traces`] at a time, so that the second attempts also fill
/// their vectors.
pub(crate) const GROUP: usize = 1024;

/// Primes below this limit use vectors of floats. Larger ones use Montgomery arithmetic.
const FLOAT_LIMIT: u64 = 1 << 31;

/// The most attempts on one curve. Most attempts succeed, and the few curves that fail this often
/// have a small p, so their points are counted naively.
const MAX_ATTEMPTS: u64 = 64;

/// Returns a_p for each curve. It is fastest when adjacent curves have primes of similar size.
pub(crate) fn traces(
    arch: Arch,
    curves: &[ShortCurve],
    progress: &dyn Progress,
) -> Result<Vec<i64>> {
    let mut traces = vec![0; curves.len()];
    let mut pending: Vec<usize> = (0..curves.len()).collect();
    for attempt in 0..MAX_ATTEMPTS {
        let (small, large): (Vec<usize>, _) =
            pending.drain(..).partition(|&i| curves[i].p < FLOAT_LIMIT);
        let mut record = |i: usize, trace: Option<i64>| match trace {
            Some(trace) => traces[i] = trace,
            None => pending.push(i),
        };
        for group in small.chunks(LANES) {
            progress.check()?;
            let curves = std::array::from_fn(|lane| curves[group[lane % group.len()]]);
            let found = arch.dispatch(VectorSearch { curves, attempt });
            group.iter().zip(found).for_each(|(&i, trace)| record(i, trace));
        }
        for i in large {
            progress.check()?;
            record(i, search(Montgomery::new(curves[i].p), &[curves[i]], attempt)[0]);
        }
        if pending.is_empty() {
            break;
        }
    }
    for i in pending {
        if curves[i].p >= naive::PRIME_LIMIT {
            return Err(Error::SelfCheck(format!(
                "no point determines the group order of {:?}",
                curves[i]
            )));
        }
        traces[i] = naive::trace(curves[i]);
    }
    Ok(traces)
}

struct VectorSearch {
    curves: [ShortCurve; LANES],
    attempt: u64,
}

impl WithSimd for VectorSearch {
    type Output = [Option<i64>; LANES];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let p = &Floats(self.curves.map(|curve| curve.p as f64));
        let inverse = &Floats(p.0.map(f64::recip));
        // No factor in the formulas below is larger than 3p.
        if self.curves.iter().all(|curve| curve.p < SMALL_PRIME_LIMIT) {
            search(FloatFields::<S, true> { simd, p, inverse }, &self.curves, self.attempt)
        } else {
            search(FloatFields::<S, false> { simd, p, inverse }, &self.curves, self.attempt)
        }
    }
}

/// Makes one attempt in each lane, with a point and a stride that depend on `attempt`.
///
/// It returns the trace for each lane in which the attempt was conclusive.
#[inline(always)]
fn search<const N: usize, F: Fields<N>>(
    f: F,
    curves: &[ShortCurve; N],
    attempt: u64,
) -> [Option<i64>; N] {
    // With d = x³ + ax + b, the point (xd, d²) lies on the twist by d, so no square root is needed.
    let x = f.element([3 + 7 * attempt; N]);
    let a = f.element(curves.map(|e| e.a));
    let b = f.element(curves.map(|e| e.b));
    let d = f.add(f.mul(f.add(f.mul(x, x), a), x), b);
    let one = f.element([1; N]);
    let dd = f.mul(d, d);
    let group = Group { f, a: f.mul(a, dd), one };
    let point = Point { x: f.mul(x, d), y: dd, z: one };

    // Giant step k is the point (first + k·stride)·P. It also covers the m multiples of P on either
    // side of it.
    let hasse = curves.map(|e| (4 * e.p).isqrt());
    let widest = hasse.into_iter().max().unwrap_or(0);
    let m = widest.isqrt() + attempt % 4;
    let stride = 2 * m + 1;
    let first: [u64; N] = std::array::from_fn(|i| (curves[i].p + 1 - hasse[i] + m).max(1));

    // The baby steps are P, 2P, …, (m + 1)P. The last two add up to stride·P.
    let (doubled, rescaled) = group.double(point);
    let mut babies = Walk::new(m + 1, rescaled, doubled);
    babies.steps.push((rescaled.x, rescaled.y, one));
    group.walk(&mut babies, m - 1);
    let step = group.add(babies.last, group.previous(&babies));
    let (step, start) = group.share_z(step, group.multiple(point, &first));
    let mut giants = Walk::new(2 * widest / stride + 1, step, start);
    group.walk(&mut giants, 2 * widest / stride + 1);

    let baby_x = group.rescale(&mut babies.steps, giants.last.z);
    let giant_x = group.rescale(&mut giants.steps, babies.last.z);
    // Only the last pair with equal x in each lane has its y rescaled.
    let mut pairs = [(0u32, 0, 0); N];
    let mut ends = [[one; 2]; 2];
    for (lane, i, k) in f.matches(&baby_x, &giant_x) {
        pairs[lane] = (pairs[lane].0 + 1, i, k);
        for ([y, scale], step) in ends.iter_mut().zip([&babies.steps[i], &giants.steps[k]]) {
            f.copy_lane(&step.1, y, lane);
            f.copy_lane(&step.2, scale, lane);
        }
    }
    let [[baby_y, baby_scale], [giant_y, giant_scale]] = ends;
    let baby_y = group.scaled(Point { x: one, y: baby_y, z: one }, baby_scale).y;
    let giant_y = group.scaled(Point { x: one, y: giant_y, z: one }, giant_scale).y;
    let difference = f.residues(f.sub(baby_y, giant_y));
    // A walk that reached the point at infinity, or added a point to itself, has z = 0.
    let z = f.residues(f.mul(f.mul(babies.last.z, giants.last.z), d));
    let chi = f.residues(group.power(d, &curves.map(|e| e.p / 2)));
    std::array::from_fn(|lane| {
        let (count, i, k) = pairs[lane];
        let offset = if difference[lane] == 0 { -(i as i64 + 1) } else { i as i64 + 1 };
        let trace = (curves[lane].p + 1) as i64 - (first[lane] + k as u64 * stride) as i64 - offset;
        // A point whose order is below the stride matches every giant step. If stride ≤ 2√p, the
        // Hasse interval holds two whole strides, so such a point gives more than one match.
        let conclusive = z[lane] != 0 && count == 1 && stride <= hasse[lane];
        let is_possible = trace.unsigned_abs() <= hasse[lane];
        (conclusive && is_possible).then_some(if chi[lane] == 1 { trace } else { -trace })
    })
}

/// The point (x/z², y/z³).
#[derive(Clone, Copy)]
struct Point<E> {
    x: E,
    y: E,
    z: E,
}

/// An arithmetic progression of points.
struct Walk<E> {
    /// For each point before `last`: its x, its y, and the factor from its z to the next point's z.
    steps: Vec<(E, E, E)>,
    /// The common difference, with the z of `last`.
    step: Point<E>,
    last: Point<E>,
}

impl<E> Walk<E> {
    fn new(length: u64, step: Point<E>, last: Point<E>) -> Self {
        Self { steps: Vec::with_capacity(length as usize), step, last }
    }
}

/// The group of y² = x³ + ax + b in each lane. The formulas never need b.
#[derive(Clone, Copy)]
struct Group<const N: usize, F: Fields<N>> {
    f: F,
    a: F::Element,
    one: F::Element,
}

impl<const N: usize, F: Fields<N>> Group<N, F> {
    /// Returns 2P, and P rescaled to the same z as 2P.
    #[inline(always)]
    fn double(self, p: Point<F::Element>) -> (Point<F::Element>, Point<F::Element>) {
        let f = self.f;
        let xx = f.mul(p.x, p.x);
        let zz = f.mul(p.z, p.z);
        let y2 = f.add(p.y, p.y);
        let slope = f.add(f.add(f.add(xx, xx), xx), f.mul(self.a, f.mul(zz, zz)));
        let same = self.scaled(p, y2);
        let x = f.sub(f.mul(slope, slope), f.add(same.x, same.x));
        (Point { x, y: f.sub(f.mul(slope, f.sub(same.x, x)), same.y), z: same.z }, same)
    }

    /// Adds two points that have the same z, by Meloni's co-Z formulas.
    ///
    /// It returns P + Q, then P rescaled to the z of that sum, then the factor by which z grew.
    #[inline(always)]
    fn add_sharing_z(
        self,
        p: Point<F::Element>,
        q: Point<F::Element>,
    ) -> (Point<F::Element>, Point<F::Element>, F::Element) {
        let f = self.f;
        let dx = f.sub(p.x, q.x);
        let dy = f.sub(p.y, q.y);
        let square = f.mul(dx, dx);
        let px = f.mul(p.x, square);
        let qx = f.mul(q.x, square);
        let same = Point { x: px, y: f.mul(p.y, f.sub(px, qx)), z: f.mul(p.z, dx) };
        let x = f.sub(f.mul(dy, dy), f.add(px, qx));
        (Point { x, y: f.sub(f.mul(dy, f.sub(px, x)), same.y), z: same.z }, same, dx)
    }

    /// Returns P + Q, for two points that have the same z.
    #[inline(always)]
    fn add(self, p: Point<F::Element>, q: Point<F::Element>) -> Point<F::Element> {
        self.add_sharing_z(p, q).0
    }

    /// Returns the same point with z multiplied by `factor`.
    #[inline(always)]
    fn scaled(self, p: Point<F::Element>, factor: F::Element) -> Point<F::Element> {
        let f = self.f;
        let square = self.f.mul(factor, factor);
        Point { x: f.mul(p.x, square), y: f.mul(f.mul(p.y, factor), square), z: f.mul(p.z, factor) }
    }

    /// Returns P and Q, rescaled so that they have the same z.
    #[inline(always)]
    fn share_z(
        self,
        p: Point<F::Element>,
        q: Point<F::Element>,
    ) -> (Point<F::Element>, Point<F::Element>) {
        (self.scaled(p, q.z), self.scaled(q, p.z))
    }

    /// Extends a walk by this many steps.
    #[inline(always)]
    fn walk(self, walk: &mut Walk<F::Element>, steps: u64) {
        let mut step = walk.step;
        let mut last = walk.last;
        for _ in 0..steps {
            let (next, same, factor) = self.add_sharing_z(step, last);
            walk.steps.push((last.x, last.y, factor));
            (step, last) = (same, next);
        }
        (walk.step, walk.last) = (step, last);
    }

    /// Returns the point before the last of a walk, rescaled to the z of the last.
    #[inline(always)]
    fn previous(self, walk: &Walk<F::Element>) -> Point<F::Element> {
        let (x, y, factor) = walk.steps[walk.steps.len() - 1];
        Point { z: walk.last.z, ..self.scaled(Point { x, y, z: self.one }, factor) }
    }

    /// Returns the x of each of [`Walk::steps`], after rescaling every z to `other_z` times the
    /// last z. It replaces each step's factor by the one that rescales the step.
    #[inline(always)]
    fn rescale(
        self,
        steps: &mut [(F::Element, F::Element, F::Element)],
        other_z: F::Element,
    ) -> Vec<F::Element> {
        let f = self.f;
        let mut scale = other_z;
        let mut xs = vec![scale; steps.len()];
        for (rescaled, (x, _, factor)) in xs.iter_mut().zip(steps).rev() {
            scale = f.mul(scale, *factor);
            *factor = scale;
            *rescaled = f.canonical(f.mul(*x, f.mul(scale, scale)));
        }
        xs
    }

    /// Returns n·P, for a point P with z = 1. Each lane has its own n ≥ 1.
    #[inline(always)]
    fn multiple(self, p: Point<F::Element>, n: &[u64; N]) -> Point<F::Element> {
        let mut sum = p;
        for bit in (0..n.iter().fold(1, |all, n| all | n).ilog2()).rev() {
            let doubled = self.double(sum).0;
            let added = self.add(self.scaled(p, doubled.z), doubled);
            // A lane whose n has fewer bits stays at P until the loop has passed its leading bit.
            sum = self.select(n, !1 << bit, self.select(n, 1 << bit, added, doubled), p);
        }
        sum
    }

    #[inline(always)]
    fn select(
        self,
        words: &[u64; N],
        mask: u64,
        p: Point<F::Element>,
        q: Point<F::Element>,
    ) -> Point<F::Element> {
        let f = self.f;
        Point {
            x: f.select(words, mask, p.x, q.x),
            y: f.select(words, mask, p.y, q.y),
            z: f.select(words, mask, p.z, q.z),
        }
    }

    /// Returns `base` to the power n. Each lane has its own n.
    #[inline(always)]
    fn power(self, base: F::Element, n: &[u64; N]) -> F::Element {
        let f = self.f;
        let mut power = self.one;
        for bit in (0..=n.iter().fold(1, |all, n| all | n).ilog2()).rev() {
            power = f.mul(f.mul(power, power), f.select(n, 1 << bit, base, self.one));
        }
        power
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::NoProgress;
    use crate::primes::primes_to;
    use crate::vector::instruction_sets;

    #[test]
    fn every_instruction_set_agrees_with_a_naive_count() {
        let mut rng = ChaCha8Rng::seed_from_u64(3);
        let mut curves = Vec::new();
        for p in primes_to(4000).map(u64::from).filter(|&p| p >= MIN_PRIME) {
            // The curves with j = 0 and j = 1728 have the groups that are furthest from cyclic.
            for (a, b) in [(1, 1), (0, 1), (1, 0)].repeat(10) {
                curves.push(ShortCurve {
                    p,
                    a: a * rng.random_range(1..p),
                    b: b * rng.random_range(1..p),
                });
            }
        }
        curves.retain(|e| (4 * e.a.pow(3) + 27 * e.b.pow(2)) % e.p != 0);
        // Lanes must also cope with primes of very different sizes.
        curves.extend([461, 1_000_003, 463, 65_537].map(|p| ShortCurve { p, a: 2, b: 3 }));
        let expected: Vec<i64> = curves.iter().map(|&e| naive::trace(e)).collect();
        for arch in instruction_sets() {
            assert_eq!(traces(arch, &curves, &NoProgress).unwrap(), expected, "{arch:?}");
        }
        for (e, &trace) in curves.iter().zip(&expected) {
            let [found] = search(Montgomery::new(e.p), &[*e], 0);
            assert!(found.is_none_or(|found| found == trace), "{e:?}");
        }
    }

    /// Floats must stay exact up to each limit. These primes are too large for a naive count.
    #[test]
    fn floats_agree_with_integers_at_the_largest_primes() {
        let mut rng = ChaCha8Rng::seed_from_u64(4);
        for limit in [SMALL_PRIME_LIMIT, FLOAT_LIMIT] {
            let primes = (0..limit).rev().filter(|&p| crate::modular::is_prime(p)).take(500);
            let curve = |p| ShortCurve { p, a: rng.random_range(1..p), b: rng.random_range(1..p) };
            let curves = Vec::from_iter(primes.map(curve));
            let in_integers = |&e: &ShortCurve| {
                (0..MAX_ATTEMPTS).find_map(|attempt| search(Montgomery::new(e.p), &[e], attempt)[0])
            };
            let expected = Vec::from_iter(curves.iter().filter_map(in_integers));
            for arch in instruction_sets() {
                assert_eq!(traces(arch, &curves, &NoProgress).unwrap(), expected, "{arch:?}");
            }
        }
    }
}
