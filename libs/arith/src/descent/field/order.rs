//! Writes the maximal order of the cubic field as a reduced binary cubic form, after Delone and Faddeev.

use rug::Integer;

use crate::descent::algebra::{Algebra, scalar};
use crate::descent::form::{Form, Substitution};
use crate::descent::selmer::Order;

/// The form f of the maximal order. The primes of degree one above p correspond to the roots of f
/// modulo p, and a root ρ of f(x, 1) generates the field.
pub(super) struct MaximalOrder {
    pub form: Form<4>,
    /// The discriminant of the field.
    pub discriminant: Integer,
    /// The numerator and the denominator of θ, as linear polynomials in ρ.
    theta: [Form<2>; 2],
}

impl MaximalOrder {
    /// Returns the maximal order of Q(θ). `bad_primes` are those of the discriminant of x³ + ax + b.
    pub fn new(algebra: &Algebra, bad_primes: &[Integer]) -> Self {
        let [_, _, a, b] = &algebra.cubic.0;
        let mut order = Self {
            form: algebra.cubic.clone(),
            discriminant: a.clone().square() * a * -4 - b.clone().square() * 27,
            theta: [[1, 0], [0, 1]].map(|linear| Form(linear.map(Integer::from))),
        };
        for p in bad_primes {
            while order.enlarge(p) {}
        }
        let theta = &mut order.theta;
        order.form.reduce(|step| theta.iter_mut().for_each(|linear| linear.substitute(step)));
        order
    }

    /// Enlarges the order at p, unless Dedekind's criterion shows it to be maximal there. It returns
    /// whether it did.
    fn enlarge(&mut self, p: &Integer) -> bool {
        let square = p.clone().square();
        if !self.discriminant.is_divisible(&square) {
            return false;
        }
        if self.form.divide(p) {
            self.discriminant /= square.square();
            return true;
        }
        for root in self.form.roots(p) {
            let steps = [Substitution::centring(&root), Substitution::Stretch(p)];
            let mut form = self.form.substituted(steps[0]);
            form.substitute(steps[1]);
            if form.divide(&square) {
                self.form = form;
                self.discriminant /= square;
                for linear in &mut self.theta {
                    steps.into_iter().for_each(|step| linear.substitute(step));
                }
                return true;
            }
        }
        false
    }

    /// Returns the ring Z[ω] for the algebraic integer ω = a·ρ, where a is the form's first coefficient.
    pub fn monic_order(&self, algebra: &Algebra) -> Order {
        let [a, b, c, d] = self.form.0.clone();
        let [Form([m00, m01]), Form([m10, m11])] = self.theta.clone();
        let (adjugate, norm) = algebra.adjugate(&[m00, -m10, Integer::new()]);
        let omega = algebra.multiply(&[-m01 * &a, m11 * &a, Integer::new()], &adjugate);
        let common = omega.iter().fold(norm.clone(), Integer::gcd);
        let omega = omega.map(|coefficient| coefficient / &common);
        let denominator = scalar(norm / common);
        let pairs = [(&denominator, &denominator), (&denominator, &omega), (&omega, &omega)];
        Order {
            algebra: Algebra { cubic: Form([1.into(), b, c * &a, d * &a * &a]) },
            powers: pairs.map(|(left, right)| algebra.multiply(left, right)),
        }
    }
}
