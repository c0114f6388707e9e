//! The short Weierstrass model on which points are computed, and its group law over Q.

use rug::{Integer, Rational};

use crate::{Curve, Point};

/// The model y² = x³ + ax + b over Z.
#[derive(Debug, Clone)]
pub(crate) struct ShortModel {
    pub a: Integer,
    pub b: Integer,
}

impl Curve {
    /// Returns the model y² = x³ − 27·c4·x − 54·c6. Its coordinates are 36x + 3·b2 and
    /// 108·(2y + a1·x + a3), in terms of those of the reduced model.
    pub(crate) fn short_model(&self) -> ShortModel {
        ShortModel { a: Integer::from(&self.c4 * -27), b: Integer::from(&self.c6 * -54) }
    }
}

impl ShortModel {
    /// Returns x³ + ax + b.
    pub fn cubic(&self, x: &Integer) -> Integer {
        (Integer::from(x.square_ref()) + &self.a) * x + &self.b
    }

    /// Returns the point with this x-coordinate and y ≥ 0, if it is rational.
    pub fn point_at(&self, x: Rational) -> Option<Point> {
        let root = |n: Integer| n.is_perfect_square().then(|| n.sqrt());
        let y = (root(self.cubic_numerator(&x))?, root(x.denom().clone())? * x.denom());
        Some(Point(Some([x, y.into()])))
    }

    /// Returns whether (x, y) satisfies the equation.
    pub fn contains(&self, [x, y]: &[Rational; 2]) -> bool {
        Integer::from(x.denom().square_ref()) * x.denom() == Integer::from(y.denom().square_ref())
            && self.cubic_numerator(x) == Integer::from(y.numer().square_ref())
    }

    /// Returns d³·(x³ + ax + b), where d is the denominator of x.
    fn cubic_numerator(&self, x: &Rational) -> Integer {
        let (n, d) = (x.numer(), x.denom());
        let linear = Integer::from(&self.a * n) + &self.b * d;
        linear * d * d + Integer::from(n.square_ref()) * n
    }

    /// Returns P + Q.
    pub fn add(&self, p: &Point, q: &Point) -> Point {
        let (Some([x1, y1]), Some([x2, y2])) = (&p.0, &q.0) else {
            return if p.is_zero() { q.clone() } else { p.clone() };
        };
        let slope: Rational = if x1 != x2 {
            Rational::from(y2 - y1) / Rational::from(x2 - x1)
        } else if y1 == y2 && !y1.is_zero() {
            (Rational::from(x1.square_ref()) * 3u32 + &self.a) / y1 / 2u32
        } else {
            return Point::ZERO;
        };
        let x = Rational::from(slope.square_ref()) - x1 - x2;
        let y = Rational::from(x1 - &x) * slope - y1;
        Point(Some([x, y]))
    }

    /// Returns −P.
    pub fn negate(&self, p: Point) -> Point {
        Point(p.0.map(|[x, y]| [x, -y]))
    }

    /// Returns n·P. The caller must make sure that the result is not too long to compute.
    pub fn multiply(&self, n: i64, p: &Point) -> Point {
        let size = n.unsigned_abs();
        let mut multiple = Point::ZERO;
        for bit in (0..u64::BITS - size.leading_zeros()).rev() {
            multiple = self.add(&multiple, &multiple);
            if size >> bit & 1 == 1 {
                multiple = self.add(&multiple, p);
            }
        }
        if n < 0 { self.negate(multiple) } else { multiple }
    }

    /// Returns the order of P, or `None` if it is infinite.
    ///
    /// The multiples of a torsion point are integral by the Nagell–Lutz theorem, and its order is
    /// at most 12 by Mazur's.
    pub fn order(&self, p: &Point) -> Option<u32> {
        let mut multiple = p.clone();
        for n in 1..=12 {
            match &multiple.0 {
                None => return Some(n),
                Some([x, _]) if !x.is_integer() => break,
                Some(_) => multiple = self.add(&multiple, p),
            }
        }
        None
    }
}
