//! The quartic of the lines through a known point, which needs no descent and no factoring.
//!
//! On y² = x³ + ax + b, the line of slope m through (x0, y0) meets the curve in two further points,
//! with x = (m² − x0 ± √g(m))/2 and g(m) = m⁴ − 6·x0·m² + 8·y0·m − 3·x0² − 4a. Once g is minimised and
//! reduced, its small solutions are the points R for which 2R + (x0, y0) has a small height. So each
//! class modulo 2E(Q) brings other points within reach.

use pulp::Arch;
use rug::ops::Pow;
use rug::{Integer, Rational};

use super::blocks::{Rectangle, rounded_width, solutions};
use super::{MAX_MINIMISING_STEPS, lower_level};
use crate::descent::form::{Form, Substitution};
use crate::short::ShortModel;
use crate::{Progress, Result};

/// The fewest rows in a search. With fewer, laying out each block would take longer than sieving it.
const MIN_ROWS: f64 = 1024.0;

/// A reduced model of the quartic g.
pub struct LineQuartic {
    form: Form<5>,
    /// The numerator and the denominator of the slope m, as linear forms in the quartic's variables.
    slope: [Form<2>; 2],
    x0: Rational,
    /// The number s for which g(m)·(the denominator of m)⁴ is s² times the form.
    scale: Integer,
}

impl LineQuartic {
    /// Returns the quartic of an affine point. It is minimal at each prime above 3 at which the model
    /// is.
    pub(crate) fn new(model: &ShortModel, [x0, y0]: &[Rational; 2]) -> Self {
        // With x0 = n/d² and y0 = l/d³, the form in M = d·m has a triple root l/n modulo d².
        let (n, square) = (x0.numer(), x0.denom());
        let d = Integer::from(square.sqrt_ref());
        let constant = Integer::from(n.square_ref()) * -3 - square.clone().square() * &model.a * 4;
        let mut quartic = Self {
            form: Form([1.into(), 0.into(), n.clone() * -6, y0.numer().clone() * 8, constant]),
            slope: [Form([1.into(), 0.into()]), Form([0.into(), d.clone()])],
            x0: x0.clone(),
            scale: d.clone().pow(3),
        };
        let root = n.clone().invert(square).unwrap_or_default() * y0.numer() % square;
        quartic.substitute(Substitution::Shift(&root));
        quartic.substitute(Substitution::Stretch(square));
        let excess = square.clone().pow(3);
        quartic.form.0.iter_mut().for_each(|coefficient| coefficient.div_exact_mut(&excess));
        quartic.reduce();
        // The short model is the minimal one, scaled by 6.
        for p in [2, 3].map(Integer::from) {
            if let Some((lower, roots)) = lower_level(&quartic.form, &p, MAX_MINIMISING_STEPS) {
                for root in roots.iter().rev() {
                    quartic.substitute(Substitution::centring(root));
                    quartic.substitute(Substitution::Stretch(&p));
                }
                quartic.scale *= (quartic.form.content() / lower.content()).sqrt();
                quartic.form = lower;
            }
        }
        quartic.reduce();
        quartic
    }

    /// Returns the coefficients, from that of x⁴ down.
    pub fn coefficients(&self) -> &[Integer; 5] {
        &self.form.0
    }

    /// Returns the coprime pairs (x, z) with |x| ≤ `bound` and 0 < z ≤ `bound` at which the quartic is
    /// a square.
    pub fn solutions(&self, bound: u32, progress: &dyn Progress) -> Result<Vec<[i64; 2]>> {
        let bound = i64::from(bound);
        let square = Rectangle { columns: -bound..=bound, rows: 1..=bound };
        solutions(&self.form, square, Arch::new(), progress)
    }

    /// Searches one of a square number of equal parts of a rectangle of about `area` pairs. For each
    /// solution, it returns the x-coordinate of one of the two points on its line.
    pub(crate) fn abscissae(
        &self,
        area: f64,
        [part, parts]: [u64; 2],
        progress: &dyn Progress,
    ) -> Result<Vec<Rational>> {
        let side = parts.isqrt() as i64;
        let part_area = area / parts as f64;
        // The quartic is smallest on a rectangle of this shape, as far as that leaves enough rows.
        let width = (2.0 * part_area * self.form.skew()).sqrt().min(part_area / MIN_ROWS);
        let width = rounded_width(width);
        let height = (part_area / width as f64) as i64;
        let [left, top] =
            [part as i64 % side * width - side * width / 2, part as i64 / side * height];
        let rectangle =
            Rectangle { columns: left..=left + width - 1, rows: top + 1..=top + height };
        let solutions = solutions(&self.form, rectangle, Arch::new(), progress)?;
        let at_infinity = self.form.0[0].is_perfect_square().then_some([1, 0]);
        Ok(solutions.into_iter().chain(at_infinity).filter_map(|it| self.abscissa(it)).collect())
    }

    /// Returns the x-coordinate that a solution gives, unless its line is vertical.
    fn abscissa(&self, solution: [i64; 2]) -> Option<Rational> {
        let [x, z] = solution.map(Integer::from);
        let [top, bottom] = self.slope.each_ref().map(|form| form.at(&x, &z));
        let sum = top.square() + self.form.at(&x, &z).sqrt() * &self.scale;
        (!bottom.is_zero()).then(|| (Rational::from((sum, bottom.square())) - &self.x0) / 2u32)
    }

    fn substitute(&mut self, substitution: Substitution) {
        self.form.substitute(substitution);
        self.slope.iter_mut().for_each(|form| form.substitute(substitution));
    }

    fn reduce(&mut self) {
        let Self { form, slope, .. } = self;
        form.reduce(|substitution| slope.iter_mut().for_each(|it| it.substitute(substitution)));
    }
}
