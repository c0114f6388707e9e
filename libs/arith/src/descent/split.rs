//! Finds the candidates for the Selmer group of a curve that has a rational point of order 2.
//!
//! The algebra is then Q × K, where K is a quadratic field or Q × Q, and an element of square norm is
//! determined by its component in K. By Hilbert's theorem 90, that component is determined by its norm
//! up to a rational factor. So conics take the place of a class group, and no hypothesis is needed.

use rug::Integer;

use super::algebra::{Algebra, Element, scalar};
use super::bits;
use super::conic::Conic;
use super::place::Place;
use super::selmer::Candidates;
use crate::curve::valuation;
use crate::{Progress, Result};

/// Returns the classes of square norm that have even valuations outside `primes` and the primes that
/// ramify. `roots` are the rational roots of the cubic.
pub(super) fn candidates(
    algebra: &Algebra,
    roots: &[Integer],
    bad_primes: &[Integer],
    mut primes: Vec<Integer>,
    progress: &dyn Progress,
) -> Result<Candidates> {
    // The component K is Q(√D), in which √D = 2θ + e for the rational root e.
    let e = &roots[0];
    let discriminant: Integer = e.clone().square() * -3 - algebra.cubic.0[2].clone() * 4;
    let ramified = bad_primes.iter().filter(|p| valuation(&discriminant, p) % 2 == 1);
    let core: Integer = ramified.clone().product::<Integer>() * discriminant.clone().signum();
    primes.extend(ramified.cloned());
    primes.sort();
    primes.dedup();
    let rationals = Vec::from_iter(primes.iter().cloned().chain([Integer::from(-1)]));
    let rational_class = |root, d: &Integer| join(algebra, root, &1.into(), scalar(d));

    let mut factors = Vec::new();
    let mut cofactors = Vec::new();
    if roots.len() == 3 {
        factors
            .extend(roots[..2].iter().flat_map(|e| rationals.iter().map(|d| rational_class(e, d))));
    } else {
        // D is a square in K, so one of its factors is a product of the other rationals there.
        let redundant = rationals.iter().find(|&d| core.is_divisible(d));
        factors.extend(
            rationals.iter().filter(|&d| Some(d) != redundant).map(|d| rational_class(e, d)),
        );

        let conductor = Integer::from(&discriminant / &core).sqrt();
        for norm in local_norms(&rationals, &core, &primes) {
            let diagonal = [1.into(), -core.clone(), -norm.clone()];
            let points = Conic::new(diagonal, Default::default()).parametrise(&primes, progress)?;
            let point = points.into_iter().find(|[.., z]| !z.is_zero()).expect("the points span");
            let common = point[0].clone().gcd(&point[1]);
            let [x, y, z] = point.map(|coordinate| coordinate / &common);
            // This is x + y·√core, times the square of the conductor.
            let y = y * &conductor;
            let component = [x * &conductor * &conductor + &y * e, y * 2, Integer::new()];
            factors.push(join(algebra, e, &norm, component));
            cofactors.push(z);
        }
    }
    let products = (0..factors.len()).map(bits::unit).collect();
    Ok(Candidates {
        factors,
        order: None,
        products,
        odd_primes: primes,
        small_primes: Vec::new(),
        cofactors,
        assumes_grh: false,
    })
}

/// Returns a basis of the products of `rationals` that are norms from Q(√`core`), by Hasse's theorem.
fn local_norms(rationals: &[Integer], core: &Integer, primes: &[Integer]) -> Vec<Integer> {
    let symbols = |n: &Integer| {
        bits::collect(Place::real_and(primes).map(|place| {
            place.class(n).zip(place.class(core)).is_some_and(|(a, b)| place.hilbert(a, b))
        }))
    };
    let kernel = bits::kernel(rationals.iter().map(symbols));
    kernel.iter().map(|chosen| bits::select(chosen, rationals).product()).collect()
}

/// Returns a square times the element that is `value` at the rational root e, and that equals `other`
/// at the other two roots.
fn join(algebra: &Algebra, e: &Integer, value: &Integer, other: Element) -> Element {
    let at_e = |[a, b, c]: &Element| (Integer::from(c * e) + b) * e + a;
    // This is F(θ)/(θ − e), which vanishes at the other two roots.
    let cofactor = [e.clone().square() + &algebra.cubic.0[2], e.clone(), 1.into()];
    let scale = at_e(&cofactor);
    let correction = value - at_e(&other);
    std::array::from_fn(|i| {
        (Integer::from(&other[i] * &scale) + &correction * &cofactor[i]) * &scale
    })
}
