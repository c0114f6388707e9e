//! The Cassels–Tate pairing on the 2-Selmer group, by Theorem 3.1 of Fisher, *On binary quartics and the
//! Cassels–Tate pairing* (2022).
//!
//! Three quartics whose classes add up to zero determine a binary quadratic form γ. The pairing of the
//! first two is the product over all places of the Hilbert symbols (g₂(1, 0), γ(x, z)), where (x, z) is
//! any local point of the first.

use rug::Integer;

use super::algebra::{Algebra, Element, scalar};
use super::form::{Form, Substitution};
use super::place::{Discs, Place, SquareClass};
use super::quartic::{Quartic, critical_points, hessian};
use super::selmer::SelmerGroup;
use crate::factor::{Effort, factor};
use crate::{Error, Progress, Result};

/// The most points of each disc that are tried in the search for a local point.
const MAX_SAMPLES: u32 = 256;

/// The number of integers that are tried as local points before any discs are computed.
const FIRST_SAMPLES: u32 = 8;

/// Returns whether the first two of three quartics, whose classes add up to zero, pair non-trivially.
///
/// It returns `None` if a coefficient resists factoring, or no real point is found in floating point.
pub(super) fn cassels_tate(
    group: &SelmerGroup,
    quartics: [&Quartic; 3],
    progress: &dyn Progress,
) -> Result<Option<bool>> {
    let algebra = &group.algebra;
    let [first, second, third] = quartics.map(|quartic| Covariants::new(algebra, quartic));
    let product = algebra.multiply(&algebra.multiply(&first.g[0], &second.g[0]), &third.g[0]);
    let fault = || Error::SelfCheck(format!("three quartics of {} do not add up", group.curve));
    let root = algebra.scaled_square_root(&product).ok_or_else(fault)?;
    let divisor = algebra.multiply(&algebra.different(), &first.g[0]);
    let multiplier = algebra.multiply(&root, &algebra.adjugate(&divisor).0);
    let mut gamma = Form(first.h.each_ref().map(|h| algebra.multiply(&multiplier, h)[2].clone()));
    gamma.divide(&gamma.content());

    let leading = &second.form.0[0];
    let hints = group.bad_primes.iter();
    let factors = factor(leading.clone() * &quartics[0].scale, hints, Effort::Full, progress)?;
    if !factors.unfactored.is_empty() {
        return Ok(None);
    }
    // At any other prime there is a point at which γ is a unit, so the symbol is trivial.
    let mut primes = [factors.primes, group.bad_primes.clone(), vec![5.into(), 7.into()]].concat();
    primes.sort();
    primes.dedup();
    let mut pairing = false;
    for place in Place::real_and(&primes) {
        progress.check()?;
        if let Some(class) = place.class(leading).filter(|class| !class.is_square()) {
            let Some(value) = local_value(&first.form, &gamma, place) else { return Ok(None) };
            pairing ^= place.hilbert(class, value);
        }
    }
    Ok(Some(pairing))
}

/// A quartic in coordinates in which its class in Q(θ) can be read at (1, 0).
struct Covariants {
    form: Form<5>,
    /// The first coefficients of G = 3·Hessian − 4·u²·θ·g. The first represents the class.
    g: [Element; 3],
    /// The coefficients of a multiple of the quadratic form H, whose square is G(1, 0)·G.
    h: [Element; 3],
}

impl Covariants {
    fn new(algebra: &Algebra, quartic: &Quartic) -> Self {
        let square = quartic.scale.clone().square();
        let mut form = quartic.form.clone();
        loop {
            let hessian = hessian(&form);
            let g: [Element; 3] = std::array::from_fn(|i| {
                [hessian.0[i].clone() * 3, form.0[i].clone() * &square * -4, Integer::new()]
            });
            if !form.0[0].is_zero() && !algebra.adjugate(&g[0]).1.is_zero() {
                let times = |k: i32, element: &Element| algebra.multiply(&scalar(k), element);
                let mut last = times(3, &g[2]);
                // Here 36·I − 4·u⁴·θ² is added, and the cubic's coefficient a is −27·I/u⁴.
                let fourth = square.square();
                last[0] -= algebra.cubic.0[2].clone() / 3u32 * 4u32 * &fourth;
                last[2] -= fourth * 4u32;
                let h = [times(18, &g[0]), times(9, &g[1]), last];
                return Self { form, g, h };
            }
            let one = Integer::from(1);
            for step in [Substitution::Swap, Substitution::Shift(&one), Substitution::Swap] {
                form.substitute(step);
            }
        }
    }
}

/// Returns the class of γ(x, z) at a point where the quartic is a local square.
fn local_value(quartic: &Form<5>, gamma: &Form<3>, place: Place) -> Option<SquareClass> {
    let at = |x: &Integer, z: &Integer| {
        place.class(&quartic.at(x, z)).filter(|class| class.is_square())?;
        place.class(&gamma.at(x, z))
    };
    let Place::Prime(p) = place else {
        // The quartic is positive near a local maximum or near infinity. The points are moved a little,
        // in case γ vanishes just there.
        let denominator = Integer::from(1) << 64;
        let near = |t: f64| Integer::from_f64(t * 2f64.powi(64));
        let mut points = critical_points(quartic).into_iter().chain([1e60]).filter_map(near);
        return points.find_map(|x| (0..3).find_map(|k| at(&(x.clone() + k), &denominator)));
    };
    let one = Integer::from(1);
    (0..FIRST_SAMPLES).find_map(|x| at(&x.into(), &one)).or_else(|| {
        let finite = Discs::new(quartic, p);
        let infinite = Discs::new(&quartic.substituted(Substitution::Swap), p);
        (0..MAX_SAMPLES).find_map(|index| {
            let found = finite.samples(index).find_map(|x| at(&x, &one));
            found.or_else(|| infinite.samples(index).find_map(|z| at(&one, &z)))
        })
    })
}
