//! The 2-coverings y² = g(x, z) of a curve, where g is a binary quartic.
//!
//! An element α of the Selmer group comes from a point exactly if X − θ = α·β² for some X in Q and β in
//! Q(θ). The coefficient of θ² gives a conic for β. On its parametrisation, the coefficient of θ is
//! −g(x, z). The quartic is then minimised and reduced, which makes its points as small as they can be.

mod blocks;
mod lines;
mod real;
mod search;
mod survivors;

use rug::{Integer, Rational};

use super::algebra::Element;
use super::conic::Conic;
use super::form::{Direction, Form, Substitution};
use super::selmer::SelmerGroup;
use crate::curve::valuation;
use crate::{Curve, Error, Progress, Result};
pub use lines::LineQuartic;
pub(super) use real::critical_points;
pub(super) use search::QuarticSieve;

/// The most substitutions that can be needed to lower the level once (Cremona, Fisher and Stoll, 2010).
const MAX_MINIMISING_STEPS: u32 = 3;

/// A reduced quartic with the invariants I = u⁴·c4 and J = 2·u⁶·c6.
pub(super) struct Quartic {
    pub form: Form<5>,
    /// The number u, which is 1 unless the quartic is not minimal at 2.
    pub scale: Integer,
}

impl Quartic {
    /// Returns the covering of an element of the Selmer group, whose norm has its primes in `primes`.
    pub fn new(
        group: &SelmerGroup,
        element: &Element,
        primes: &[Integer],
        progress: &dyn Progress,
    ) -> Result<Self> {
        let algebra = &group.algebra;
        let next = |multiple: &Element| Some(algebra.times_theta(multiple));
        let mut multiples = std::iter::successors(Some(element.clone()), next);
        let [t0, t1, t2, t3, t4] =
            [(); 5].map(|()| multiples.next().unwrap_or_default()[2].clone());
        let conic = Conic::new([t0, t2.clone(), t4], [t3, t2, t1]);
        let beta = conic.parametrise(primes, progress)?;

        let mut form = Form(<[Integer; 5]>::default());
        for (i, left) in beta.iter().enumerate() {
            let left = algebra.multiply(element, left);
            for (j, right) in beta.iter().enumerate().skip(i) {
                let [_, linear, _] = algebra.multiply(&left, right);
                form.0[i + j] -= linear << u32::from(i != j);
            }
        }
        let mut content = form.content();
        form.divide(&content);
        let odd = primes.iter().filter(|p| content.remove_factor_mut(p) % 2 == 1);
        let core: Integer = odd.product();
        form.0.iter_mut().for_each(|coefficient| *coefficient *= &core);
        form.reduce(|_| {});

        let excess = scale(&form, &group.curve)?.into_numer_denom().0;
        for p in primes {
            for _ in 0..valuation(&excess, p) {
                progress.check()?;
                let Some((lower, _)) = lower_level(&form, p, MAX_MINIMISING_STEPS) else { break };
                form = lower;
            }
        }
        form.reduce(|_| {});
        let (scale, denominator) = scale(&form, &group.curve)?.into_numer_denom();
        form.0.iter_mut().for_each(|coefficient| *coefficient *= denominator.clone().square());
        Ok(Self { form, scale })
    }

    /// Returns the x-coordinate on the short model to which (x, z) maps, unless that is infinite.
    pub fn abscissa(&self, x: &Integer, z: &Integer) -> Option<Rational> {
        let denominator = self.form.at(x, z) * self.scale.clone().square() * 4u32;
        (!denominator.is_zero()).then(|| (hessian(&self.form).at(x, z) * 3u32, denominator).into())
    }
}

/// Returns the quartic covariant (3b² − 8ac)·x⁴ + … of a quartic.
pub(super) fn hessian(Form([a, b, c, d, e]): &Form<5>) -> Form<5> {
    let term = |k: i32, left: &Integer, right: &Integer| Integer::from(left * right) * k;
    Form([
        term(3, b, b) - term(8, a, c),
        term(4, b, c) - term(24, a, d),
        term(4, c, c) - term(48, a, e) - term(6, b, d),
        term(4, c, d) - term(24, b, e),
        term(3, d, d) - term(8, c, e),
    ])
}

/// Returns the u for which the quartic has the invariants u⁴·c4 and 2·u⁶·c6.
fn scale(Form([a, b, c, d, e]): &Form<5>, curve: &Curve) -> Result<Rational> {
    let product = |left: &Integer, right: &Integer| Integer::from(left * right);
    let i = product(a, e) * 12u32 - product(b, d) * 3u32 + c * c;
    let j = (product(a, e) * 72u32 + product(b, d) * 9u32 - product(c, c) * 2u32) * c
        - (product(d, d) * a + product(b, b) * e) * 27u32;
    let doubled = curve.scale_to(&Curve { c4: i << 4, c6: j << 5 });
    let fault = || Error::SelfCheck(format!("a quartic is not a covering of {curve}"));
    Ok(doubled.ok_or_else(fault)? / 2u32)
}

/// Returns an equivalent quartic whose invariant I is smaller by p⁴, if at most `steps` substitutions
/// lead to one. It also returns the roots that those substitutions centre, with the last first.
fn lower_level(form: &Form<5>, p: &Integer, steps: u32) -> Option<(Form<5>, Vec<Direction>)> {
    let square = p.clone().square();
    let mut primitive = form.clone();
    if primitive.divide(&square) {
        return Some((primitive, Vec::new()));
    }
    let steps_left = steps.checked_sub(1)?;
    primitive.divide(p);
    primitive.roots(p).iter().find_map(|root| {
        let centring = Substitution::centring(root);
        // At an odd prime, a quartic that is not minimal has a triple root.
        if *p != 2 && primitive.substituted(centring).multiplicity_of_zero(p) < 3 {
            return None;
        }
        let mut moved = form.substituted(centring);
        moved.substitute(Substitution::Stretch(p));
        let (lower, mut roots) =
            moved.divide(&square).then(|| lower_level(&moved, p, steps_left))??;
        roots.push(root.clone());
        Some((lower, roots))
    })
}
