//! Binary forms over Z: their changes of variables, their roots modulo a prime, and their reduction.

use rug::Integer;

use super::roots::roots;
use crate::modular::residue;

/// The form c₀·xⁿ + c₁·xⁿ⁻¹·z + … + cₙ·zⁿ of degree n = N − 1.
#[derive(Debug, Clone)]
pub(super) struct Form<const N: usize>(pub [Integer; N]);

/// A change of variables in a binary form.
#[derive(Clone, Copy)]
pub(super) enum Substitution<'a> {
    /// Replaces x by x + t·z.
    Shift(&'a Integer),
    /// Replaces x by k·x.
    Stretch(&'a Integer),
    /// Exchanges x and z.
    Swap,
}

/// A point (x : z) of the projective line over F_p. It is x/z, or `None` if z = 0.
pub(super) type Direction = Option<Integer>;

impl<'a> Substitution<'a> {
    /// Returns the substitution that moves a root to x = 0.
    pub fn centring(root: &'a Direction) -> Self {
        root.as_ref().map_or(Self::Swap, Self::Shift)
    }
}

impl<const N: usize> Form<N> {
    /// Returns the value at (x, z).
    pub fn at(&self, x: &Integer, z: &Integer) -> Integer {
        let mut power = Integer::from(1);
        let mut sum = self.0[0].clone();
        for coefficient in &self.0[1..] {
            power *= z;
            sum *= x;
            sum += coefficient * &power;
        }
        sum
    }

    pub fn substitute(&mut self, substitution: Substitution) {
        match substitution {
            Substitution::Shift(t) => {
                for i in (1..N).rev().flat_map(|last| 1..=last) {
                    let (before, after) = self.0.split_at_mut(i);
                    after[0] += &before[i - 1] * t;
                }
            }
            Substitution::Stretch(k) => {
                (1..N).for_each(|count| self.0[..count].iter_mut().for_each(|c| *c *= k));
            }
            Substitution::Swap => self.0.reverse(),
        }
    }

    pub fn substituted(&self, substitution: Substitution) -> Self {
        let mut form = self.clone();
        form.substitute(substitution);
        form
    }

    /// Returns the greatest common divisor of the coefficients.
    pub fn content(&self) -> Integer {
        self.0.iter().fold(Integer::new(), Integer::gcd)
    }

    /// Divides the form by `n` if every coefficient allows it, and returns whether it did.
    pub fn divide(&mut self, n: &Integer) -> bool {
        let is_divisible = self.0.iter().all(|coefficient| coefficient.is_divisible(n));
        if is_divisible {
            self.0.iter_mut().for_each(|coefficient| coefficient.div_exact_mut(n));
        }
        is_divisible
    }

    pub fn residues(&self, modulus: u64) -> [u64; N] {
        self.0.each_ref().map(|coefficient| residue(coefficient, modulus))
    }

    /// Returns the distinct roots modulo a prime that does not divide the form.
    pub fn roots(&self, p: &Integer) -> Vec<Direction> {
        let infinity = self.0[0].is_divisible(p).then_some(None);
        roots(&self.0, p).into_iter().map(Some).chain(infinity).collect()
    }

    /// Returns the multiplicity of the root x = 0 modulo p.
    pub fn multiplicity_of_zero(&self, p: &Integer) -> usize {
        self.0.iter().rev().take_while(|coefficient| coefficient.is_divisible(p)).count()
    }

    /// Returns the coefficients as floats, divided by a power of 2 that keeps them at most 1.
    pub fn floats(&self) -> [f64; N] {
        let parts = self.0.each_ref().map(Integer::to_f64_exp);
        let largest = parts.iter().fold(0, |largest, part| part.1.max(largest));
        parts.map(|(mantissa, exponent)| mantissa * 0.5f64.powi((largest - exponent) as i32))
    }

    /// Returns the ratio of x to z at which the form takes its smallest values for a given product x·z.
    pub fn skew(&self) -> f64 {
        let coefficients = self.floats();
        let size = |skew: f64| {
            let scaled = |i: usize| coefficients[i] * skew.sqrt().powi(N as i32 - 1 - 2 * i as i32);
            bombieri_norm::<N>(std::array::from_fn(scaled))
        };
        let mut skew = 1.0;
        for factor in [1.5, 1.0 / 1.5] {
            while size(skew * factor) < size(skew) && (1e-9..1e9).contains(&skew) {
                skew *= factor;
            }
        }
        skew
    }

    /// Makes the coefficients small by substitutions from GL₂(Z), which it reports to `record`. The
    /// skew of the result is at least 1.
    ///
    /// The Bombieri norm is invariant under rotations, so it is a convex function on the upper half
    /// plane. A greedy descent therefore ends near its minimum.
    pub fn reduce(&mut self, mut record: impl FnMut(Substitution)) {
        /// A step must lower the logarithm of the norm by this much, which bounds the number of steps.
        const LEAST_GAIN: f64 = 0.05;
        let mut size = self.log_norm();
        let mut failures = 0;
        while failures < 2 {
            let shifted = |t: Integer| (self.substituted(Substitution::Shift(&t)), t);
            let better = (self.promising_shifts().map(shifted))
                .find(|(form, _)| form.log_norm() < size - LEAST_GAIN);
            failures += 1;
            if let Some((form, t)) = better {
                *self = form;
                size = self.log_norm();
                failures = 0;
                record(Substitution::Shift(&t));
            }
            self.substitute(Substitution::Swap);
            record(Substitution::Swap);
        }
        if self.skew() < 1.0 {
            self.substitute(Substitution::Swap);
            record(Substitution::Swap);
        }
    }

    /// Returns the integers that are nearest to the places where the roots may cluster. A cluster of
    /// all the roots lies at their mean, and one of all but one lies near a root of the derivative of
    /// degree 2.
    fn promising_shifts(&self) -> impl Iterator<Item = Integer> {
        let n = N as u32 - 1;
        let [a, b, c] = [0, 1, 2].map(|i| &self.0[i]);
        let nearest = move |top: Integer| {
            (!a.is_zero()).then(|| top.div_rem_round(Integer::from(a * (n * (n - 1)))).0)
        };
        let middle = move || Integer::from(b * (1 - n as i32));
        let two_roots = move || {
            let discriminant = middle().square() - Integer::from(a * c) * (2 * n * (n - 1));
            let root = discriminant.max(Integer::new()).sqrt();
            [nearest(middle() + &root), nearest(middle() - root), Some(1.into()), Some((-1).into())]
        };
        let later = std::iter::once_with(two_roots).flatten();
        std::iter::once(nearest(middle())).chain(later).flatten().filter(|t| !t.is_zero())
    }

    /// Returns the logarithm to base 2 of the Bombieri norm.
    fn log_norm(&self) -> f64 {
        let scale = self.0.iter().fold(0, |largest, c| c.significant_bits().max(largest));
        f64::from(scale) + bombieri_norm(self.floats()).log2()
    }
}

/// Returns the square root of Σ cᵢ²/(n choose i).
fn bombieri_norm<const N: usize>(coefficients: [f64; N]) -> f64 {
    let mut binomial = 1.0;
    let mut sum = 0.0;
    for (i, coefficient) in coefficients.into_iter().enumerate() {
        sum += coefficient * coefficient / binomial;
        binomial *= (N - 1 - i) as f64 / (i + 1) as f64;
    }
    sum.sqrt()
}
