//! The vector steps of the FFT, which split a polynomial modulo x^(2k) − r² into its remainders
//! modulo x^k − r and x^k + r, and join such remainders again.

use std::f64::consts::PI;

use pulp::Simd;

/// The most floats in a vector.
pub(super) const MAX_LANES: usize = 16;

/// The most levels of the FFT that lie within a vector.
const MAX_LEVELS: usize = MAX_LANES.ilog2() as usize;

/// The real and the imaginary part of a root of unity.
pub(super) type Root = [f32; 2];

/// The real and the imaginary parts of one complex number in each lane.
pub(super) type Vector<S> = [<S as Simd>::f32s; 2];

/// Returns e^(i·angle).
pub(super) fn root(angle: f64) -> Root {
    [angle.cos() as f32, angle.sin() as f32]
}

/// The steps for one instruction set.
pub(super) struct Butterflies<S: Simd> {
    simd: S,
    /// For each level within a vector, the ratio of each lane's root to that of the first lane.
    ratios: [Vector<S>; MAX_LEVELS],
}

impl<S: Simd> Butterflies<S> {
    const LEVELS: usize = S::F32_LANES.ilog2() as usize;

    #[inline(always)]
    pub fn new(simd: S) -> Self {
        let mut ratios = [[simd.splat_f32s(0.0); 2]; MAX_LEVELS];
        for (level, ratio) in ratios.iter_mut().enumerate() {
            let parts: &mut [f32] = bytemuck::cast_slice_mut(ratio);
            for lane in 0..S::F32_LANES {
                let block = (lane % (2 << level)) as u8;
                let angle = PI * f64::from(block.reverse_bits()) / 256.0;
                [parts[lane], parts[S::F32_LANES + lane]] = root(angle);
            }
        }
        Self { simd, ratios }
    }

    /// Splits the block `node` of a tree of roots into quarters, or into halves if it has only two
    /// vectors.
    #[inline(always)]
    pub fn split(&self, block: &mut [Vector<S>], tree: &[Root], node: usize) {
        let r = self.splat(tree[node]);
        if let [u, v] = block {
            [*u, *v] = self.forward(*u, *v, r);
            return;
        }
        let left = self.splat(tree[2 * node]);
        let right = self.splat(tree[2 * node + 1]);
        let [a, b, c, d] = quarters(block);
        for i in 0..a.len() {
            let [w, y] = self.forward(a[i], c[i], r);
            let [x, z] = self.forward(b[i], d[i], r);
            [a[i], b[i]] = self.forward(w, x, left);
            [c[i], d[i]] = self.forward(y, z, right);
        }
    }

    /// Undoes [`Butterflies::split`], up to a factor of 2 for each level.
    #[inline(always)]
    pub fn join(&self, block: &mut [Vector<S>], tree: &[Root], node: usize) {
        let r = self.splat(tree[node]);
        if let [u, v] = block {
            [*u, *v] = self.inverse(*u, *v, r);
            return;
        }
        let left = self.splat(tree[2 * node]);
        let right = self.splat(tree[2 * node + 1]);
        let [a, b, c, d] = quarters(block);
        for i in 0..a.len() {
            let [w, x] = self.inverse(a[i], b[i], left);
            let [y, z] = self.inverse(c[i], d[i], right);
            [a[i], c[i]] = self.inverse(w, y, r);
            [b[i], d[i]] = self.inverse(x, z, r);
        }
    }

    /// Multiplies two pairs of blocks, each of which is one vector, and the number of lanes.
    ///
    /// Interleaving the two vectors of a pair puts the two operands of each butterfly into the same
    /// lane of different vectors.
    #[inline(always)]
    pub fn multiply_pairs(
        &self,
        mut a: [Vector<S>; 2],
        mut b: [Vector<S>; 2],
        first_roots: &[Root; MAX_LEVELS],
    ) -> [Vector<S>; 2] {
        let mut roots = self.ratios;
        for level in 0..Self::LEVELS {
            roots[level] = self.multiply(roots[level], self.splat(first_roots[level]));
            let [u, v] = shuffle::<S, false>(a);
            a = self.forward(u, v, roots[level]);
            let [u, v] = shuffle::<S, false>(b);
            b = self.forward(u, v, roots[level]);
        }
        a = [self.multiply(a[0], b[0]), self.multiply(a[1], b[1])];
        for level in (0..Self::LEVELS).rev() {
            a = shuffle::<S, true>(self.inverse(a[0], a[1], roots[level]));
        }
        a
    }

    #[inline(always)]
    fn splat(&self, [re, im]: Root) -> Vector<S> {
        [self.simd.splat_f32s(re), self.simd.splat_f32s(im)]
    }

    #[inline(always)]
    fn multiply(&self, a: Vector<S>, b: Vector<S>) -> Vector<S> {
        let s = self.simd;
        [
            s.negate_mul_add_e_f32s(a[1], b[1], s.mul_f32s(a[0], b[0])),
            s.mul_add_e_f32s(a[1], b[0], s.mul_f32s(a[0], b[1])),
        ]
    }

    /// Returns u + r·v and u − r·v.
    #[inline(always)]
    fn forward(&self, u: Vector<S>, v: Vector<S>, r: Vector<S>) -> [Vector<S>; 2] {
        let s = self.simd;
        let re = s.negate_mul_add_e_f32s(r[1], v[1], s.mul_add_e_f32s(r[0], v[0], u[0]));
        let im = s.mul_add_e_f32s(r[1], v[0], s.mul_add_e_f32s(r[0], v[1], u[1]));
        // The difference is 2u minus the sum, which takes one instruction for each part.
        let two = s.splat_f32s(2.0);
        let difference = [
            s.mul_add_e_f32s(two, u[0], s.neg_f32s(re)),
            s.mul_add_e_f32s(two, u[1], s.neg_f32s(im)),
        ];
        [[re, im], difference]
    }

    /// Returns x + y and (x − y)/r, for a root of unity r.
    #[inline(always)]
    fn inverse(&self, x: Vector<S>, y: Vector<S>, r: Vector<S>) -> [Vector<S>; 2] {
        let s = self.simd;
        let re = s.sub_f32s(x[0], y[0]);
        let im = s.sub_f32s(x[1], y[1]);
        let quotient = [
            s.mul_add_e_f32s(im, r[1], s.mul_f32s(re, r[0])),
            s.negate_mul_add_e_f32s(re, r[1], s.mul_f32s(im, r[0])),
        ];
        [[s.add_f32s(x[0], y[0]), s.add_f32s(x[1], y[1])], quotient]
    }
}

/// Cuts a slice into four parts, which the compiler can see to have equal lengths.
#[inline(always)]
fn quarters<T>(block: &mut [T]) -> [&mut [T]; 4] {
    let quarter = block.len() / 4;
    let (a, rest) = block.split_at_mut(quarter);
    let (b, rest) = rest.split_at_mut(quarter);
    let (c, d) = rest.split_at_mut(quarter);
    [a, b, c, &mut d[..quarter]]
}

/// Interleaves the lanes of two vectors, or undoes that if `IS_INVERSE`.
#[inline(always)]
fn shuffle<S: Simd, const IS_INVERSE: bool>([u, v]: [Vector<S>; 2]) -> [Vector<S>; 2] {
    let re = shuffle_part::<S, IS_INVERSE>([u[0], v[0]]);
    let im = shuffle_part::<S, IS_INVERSE>([u[1], v[1]]);
    [[re[0], im[0]], [re[1], im[1]]]
}

/// Shuffles the real or the imaginary parts. The compiler turns the loop into shuffle instructions.
#[inline(always)]
fn shuffle_part<S: Simd, const IS_INVERSE: bool>(vectors: [S::f32s; 2]) -> [S::f32s; 2] {
    let mut shuffled = vectors;
    let from: &[f32] = bytemuck::cast_slice(&vectors);
    let to: &mut [f32] = bytemuck::cast_slice_mut(&mut shuffled);
    for i in 0..2 * S::F32_LANES {
        let other = i / 2 + i % 2 * S::F32_LANES;
        if IS_INVERSE {
            to[other] = from[i];
        } else {
            to[i] = from[other];
        }
    }
    shuffled
}
