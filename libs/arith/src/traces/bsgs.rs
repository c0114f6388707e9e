//! Baby-step giant-step: the engine for few curves or large primes.
//!
//! The group order is a multiple of the order of every point, and lies within 2√p of p + 1. If only
//! one number in that range kills some point, it is the group order. By Mestre's theorem the curve
//! or its twist has such a point once p > 457. A try that is not conclusive is simply repeated on
//! another point, so no lane ever needs a branch or an inversion.

use pulp::{Arch, Simd, WithSimd};

use super::field::{Fields, FloatFields, Floats, LANES};
use super::{ShortCurve, naive};
use crate::modular::Montgomery;
use crate::{Error, Progress, Result};

/// The least prime for which a conclusive point is sure to exist.
pub(crate) const MIN_PRIME: u64 = 461;

/// Curves to hand over at a time, so that the second tries fill their vectors too.
pub(crate) const GROUP: usize = 1024;

/// Floats hold the products of residues below this.
const FLOAT_LIMIT: u64 = 1 << 31;

/// Most tries succeed. The few curves that fail this many have small p, and are counted directly.
const TRIES: u64 = 64;

/// a_p of each curve. It is fastest when neighbours have primes of like size.
pub(crate) fn traces(
    arch: Arch,
    curves: &[ShortCurve],
    progress: &dyn Progress,
) -> Result<Vec<i64>> {
    let mut traces = vec![0; curves.len()];
    let mut pending: Vec<usize> = (0..curves.len()).collect();
    for attempt in 0..TRIES {
        let (small, large): (Vec<usize>, _) =
            pending.drain(..).partition(|&i| curves[i].p < FLOAT_LIMIT);
        let mut settle = |i: usize, trace: Option<i64>| match trace {
            Some(trace) => traces[i] = trace,
            None => pending.push(i),
        };
        for group in small.chunks(LANES) {
            progress.check()?;
            let curves = std::array::from_fn(|lane| curves[group[lane % group.len()]]);
            let found = arch.dispatch(VectorSearch { curves, attempt });
            group.iter().zip(found).for_each(|(&i, trace)| settle(i, trace));
        }
        for i in large {
            progress.check()?;
            settle(i, search(Montgomery::new(curves[i].p), &[curves[i]], attempt)[0]);
        }
        if pending.is_empty() {
            break;
        }
    }
    for i in pending {
        if curves[i].p >= 1 << 21 {
            return Err(Error::SelfCheck(format!("no point fixes the order of {:?}", curves[i])));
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
        search(FloatFields { simd, p, inverse }, &self.curves, self.attempt)
    }
}

/// One try in each lane, on a point and a stride that depend on `attempt`.
#[inline(always)]
fn search<const N: usize, F: Fields<N>>(
    f: F,
    curves: &[ShortCurve; N],
    attempt: u64,
) -> [Option<i64>; N] {
    // With d = x³ + ax + b, the point (xd, d²) lies on the twist by d: no square root is needed.
    let x = f.element([3 + 7 * attempt; N]);
    let (a, b) = (f.element(curves.map(|e| e.a)), f.element(curves.map(|e| e.b)));
    let d = f.add(f.mul(f.add(f.mul(x, x), a), x), b);
    let (one, dd) = (f.element([1; N]), f.mul(d, d));
    let group = Group { f, a: f.mul(a, dd), one };
    let point = Point { x: f.mul(x, d), y: dd, z: one };

    // Giant k is (first + k·stride)·P, and stands for the m multiples on either side of it.
    let hasse = curves.map(|e| (4 * e.p).isqrt());
    let widest = hasse.into_iter().max().unwrap_or(0);
    let m = widest.isqrt() + attempt % 4;
    let stride = 2 * m + 1;
    let first: [u64; N] = std::array::from_fn(|i| (curves[i].p + 1 - hasse[i] + m).max(1));

    // Babies are P, 2P, …, (m + 1)P. The last two add up to the stride.
    let (doubled, rescaled) = group.double(point);
    let mut babies = Walk::new(m + 1, rescaled, doubled);
    babies.steps.push((rescaled.x, rescaled.y, one));
    group.walk(&mut babies, m - 1);
    let step = group.add(babies.last, group.previous(&babies));
    let (step, start) = group.share_z(step, group.multiple(point, &first));
    let mut giants = Walk::new(2 * widest / stride + 1, step, start);
    group.walk(&mut giants, 2 * widest / stride + 1);

    let (baby_x, baby_y) = group.rescale(&babies, giants.last.z);
    let (giant_x, giant_y) = group.rescale(&giants, babies.last.z);
    // A walk that met infinity or a doubling has z = 0.
    let z = f.residues(f.mul(f.mul(babies.last.z, giants.last.z), d));
    let mut found = [(0u32, 0i64); N];
    for (lane, i, k) in f.matches(&baby_x, &giant_x) {
        let p = curves[lane].p;
        let same = f.lane(&baby_y[i], lane) == f.lane(&giant_y[k], lane);
        let offset = if same { -(i as i64 + 1) } else { i as i64 + 1 };
        let trace = (p + 1) as i64 - (first[lane] + k as u64 * stride) as i64 - offset;
        if trace.unsigned_abs() <= hasse[lane] {
            found[lane] = (found[lane].0 + 1, trace);
        }
    }
    let chi = f.residues(group.power(d, &curves.map(|e| e.p / 2)));
    std::array::from_fn(|lane| {
        let (count, trace) = found[lane];
        // A point of order below the stride matches every giant, so two whole giants expose it.
        let conclusive = z[lane] != 0 && count == 1 && stride <= hasse[lane];
        conclusive.then_some(if chi[lane] == 1 { trace } else { -trace })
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
    /// x and y of each point before `last`, and the factor from its z to that of the next.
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
    /// 2P, and P with the same z.
    #[inline(always)]
    fn double(self, p: Point<F::Element>) -> (Point<F::Element>, Point<F::Element>) {
        let f = self.f;
        let (xx, zz, y2) = (f.mul(p.x, p.x), f.mul(p.z, p.z), f.add(p.y, p.y));
        let slope = f.add(f.add(f.add(xx, xx), xx), f.mul(self.a, f.mul(zz, zz)));
        let same = self.scaled(p, y2);
        let x = f.sub(f.mul(slope, slope), f.add(same.x, same.x));
        (Point { x, y: f.sub(f.mul(slope, f.sub(same.x, x)), same.y), z: same.z }, same)
    }

    /// Meloni's addition of points with one z: P + Q, P with the new z, and the factor in z.
    #[inline(always)]
    fn add_sharing_z(
        self,
        p: Point<F::Element>,
        q: Point<F::Element>,
    ) -> (Point<F::Element>, Point<F::Element>, F::Element) {
        let f = self.f;
        let (dx, dy) = (f.sub(p.x, q.x), f.sub(p.y, q.y));
        let square = f.mul(dx, dx);
        let (px, qx) = (f.mul(p.x, square), f.mul(q.x, square));
        let same = Point { x: px, y: f.mul(p.y, f.sub(px, qx)), z: f.mul(p.z, dx) };
        let x = f.sub(f.mul(dy, dy), f.add(px, qx));
        (Point { x, y: f.sub(f.mul(dy, f.sub(px, x)), same.y), z: same.z }, same, dx)
    }

    #[inline(always)]
    fn add(self, p: Point<F::Element>, q: Point<F::Element>) -> Point<F::Element> {
        self.add_sharing_z(p, q).0
    }

    /// The same point with z multiplied by `factor`.
    #[inline(always)]
    fn scaled(self, p: Point<F::Element>, factor: F::Element) -> Point<F::Element> {
        let (f, square) = (self.f, self.f.mul(factor, factor));
        Point { x: f.mul(p.x, square), y: f.mul(f.mul(p.y, factor), square), z: f.mul(p.z, factor) }
    }

    #[inline(always)]
    fn share_z(
        self,
        p: Point<F::Element>,
        q: Point<F::Element>,
    ) -> (Point<F::Element>, Point<F::Element>) {
        (self.scaled(p, q.z), self.scaled(q, p.z))
    }

    #[inline(always)]
    fn walk(self, walk: &mut Walk<F::Element>, steps: u64) {
        let (mut step, mut last) = (walk.step, walk.last);
        for _ in 0..steps {
            let (next, same, factor) = self.add_sharing_z(step, last);
            walk.steps.push((last.x, last.y, factor));
            (step, last) = (same, next);
        }
        (walk.step, walk.last) = (step, last);
    }

    /// The point before the last of a walk, with the z of the last.
    #[inline(always)]
    fn previous(self, walk: &Walk<F::Element>) -> Point<F::Element> {
        let (x, y, factor) = walk.steps[walk.steps.len() - 1];
        Point { z: walk.last.z, ..self.scaled(Point { x, y, z: self.one }, factor) }
    }

    /// Each x and each y of a walk, once every z is scaled to `other_z` times the last z.
    #[inline(always)]
    fn rescale(
        self,
        walk: &Walk<F::Element>,
        other_z: F::Element,
    ) -> (Vec<F::Element>, Vec<F::Element>) {
        let (f, mut scale) = (self.f, other_z);
        let (mut xs, mut ys) = (vec![scale; walk.steps.len()], vec![scale; walk.steps.len()]);
        for (i, &(x, y, factor)) in walk.steps.iter().enumerate().rev() {
            scale = f.mul(scale, factor);
            let square = f.mul(scale, scale);
            (xs[i], ys[i]) = (f.canonical(f.mul(x, square)), f.mul(f.mul(y, scale), square));
        }
        (xs, ys)
    }

    /// n·P, for P with z = 1 and a different n ≥ 1 in each lane.
    #[inline(always)]
    fn multiple(self, p: Point<F::Element>, n: &[u64; N]) -> Point<F::Element> {
        let mut sum = p;
        for bit in (0..n.iter().fold(1, |all, n| all | n).ilog2()).rev() {
            let doubled = self.double(sum).0;
            let added = self.add(self.scaled(p, doubled.z), doubled);
            // A lane whose n is shorter waits at P for its leading bit.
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

    #[inline(always)]
    fn power(self, base: F::Element, n: &[u64; N]) -> F::Element {
        let (f, mut power) = (self.f, self.one);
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
            // j = 0 and j = 1728 give the groups that are furthest from cyclic.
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
}
