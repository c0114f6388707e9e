//! Computes the 2-Selmer group, as a subgroup of L*/L*² for the algebra L = Q(θ) of the 2-torsion.
//!
//! Its elements have square norm. They have even valuations above each odd prime whose Tamagawa
//! number is odd, and lie in the local image at the other places (Schaefer and Stoll, 2004).

use rug::Integer;

use super::algebra::{Algebra, Element, scalar};
use super::bits::{self, Bits};
use super::local_image::{LinearFactors, LocalImage};
use super::place::Place;
use super::{field, split};
use crate::factor::{Effort, factor};
use crate::local::Factored;
use crate::{Curve, Progress, Result};

/// A basis of a subgroup of L*/L*² that contains the Selmer group. Its elements have square norm.
pub(super) struct Candidates {
    /// The elements of which the basis is made. They lie in Z[ω] if `order` is given, and otherwise in
    /// Z[θ].
    pub factors: Vec<Element>,
    pub order: Option<Order>,
    /// For each element of the basis, the factors whose product it is.
    pub products: Vec<Bits>,
    /// The primes outside which the elements have even valuations.
    pub odd_primes: Vec<Integer>,
    /// Each prime of a factor's norm divides 6Δ, is one of `small_primes`, or divides one of `cofactors`.
    pub small_primes: Vec<Integer>,
    pub cofactors: Vec<Integer>,
    pub assumes_grh: bool,
}

/// A ring Z[ω] in L.
pub(super) struct Order {
    pub algebra: Algebra,
    /// The products of 1, ω and ω² with one square, which lie in Z[θ].
    pub powers: [Element; 3],
}

/// The 2-Selmer group of a curve.
pub(super) struct SelmerGroup {
    /// The minimal model, on whose short model θ is the x-coordinate of a point of order 2.
    pub curve: Curve,
    pub algebra: Algebra,
    /// The primes of 6Δ.
    pub bad_primes: Vec<Integer>,
    candidates: Candidates,
    /// For each element of a basis, the factors whose product it is.
    basis: Vec<Bits>,
}

impl SelmerGroup {
    /// Computes the group. It fails if the discriminant is not factored, or the cubic field is too large.
    pub fn new(factored: &Factored, progress: &dyn Progress) -> Result<Self> {
        let Factored { curve, data, unfactored, .. } = factored;
        unfactored.first().map_or(Ok(()), |factor| Err(curve.unfactored(factor)))?;
        let algebra = Algebra::of(&curve.short_model());
        let large = data.iter().map(|local| &local.p).filter(|&p| *p > 3).cloned();
        let bad_primes = Vec::from_iter([2.into(), 3.into()].into_iter().chain(large));
        let even = data.iter().filter(|local| local.tamagawa % 2 == 0 && local.p != 2);
        let special = [2.into()].into_iter().chain(even.map(|local| local.p.clone())).collect();
        let candidates = match &curve.two_torsion_abscissae()[..] {
            [] => field::candidates(curve, &algebra, &bad_primes, special, progress)?,
            roots => split::candidates(&algebra, roots, &bad_primes, special, progress)?,
        };
        let basis = candidates.products.clone();
        let mut group = Self { curve: curve.clone(), algebra, bad_primes, candidates, basis };
        group.impose_local_conditions(progress)?;
        Ok(group)
    }

    pub fn dimension(&self) -> usize {
        self.basis.len()
    }

    /// Returns whether the group is known to be complete only under the generalised Riemann hypothesis.
    pub fn assumes_grh(&self) -> bool {
        self.candidates.assumes_grh
    }

    /// Returns an element of Z[θ] in the class with these coordinates.
    pub fn element(&self, class: &Bits) -> Element {
        let Candidates { factors, order, .. } = &self.candidates;
        let algebra = order.as_ref().map_or(&self.algebra, |order| &order.algebra);
        let chosen = bits::combine(class, &self.basis);
        let product = bits::select(&chosen, factors)
            .fold(scalar(1), |product, factor| algebra.multiply(factor, &product));
        let Some(Order { powers, .. }) = order else { return product };
        std::array::from_fn(|i| product.iter().zip(powers).map(|(c, power)| c * &power[i]).sum())
    }

    pub fn basis(&self) -> Vec<Element> {
        (0..self.dimension()).map(|index| self.element(&bits::unit(index))).collect()
    }

    /// Returns all the primes that may divide the norm of an element, unless a number resists factoring.
    pub fn norm_primes(&self, progress: &dyn Progress) -> Result<Option<Vec<Integer>>> {
        let mut primes = [&self.bad_primes[..], &self.candidates.small_primes].concat();
        for n in &self.candidates.cofactors {
            let factors = factor(n.clone(), self.bad_primes.iter(), Effort::Full, progress)?;
            if !factors.unfactored.is_empty() {
                return Ok(None);
            }
            primes.extend(factors.primes);
        }
        primes.sort();
        primes.dedup();
        Ok(Some(primes))
    }

    /// Replaces the basis by one of the subgroup that lies in every local image.
    fn impose_local_conditions(&mut self, progress: &dyn Progress) -> Result<()> {
        if self.basis.is_empty() {
            return Ok(());
        }
        let images = Place::real_and(&self.candidates.odd_primes)
            .map(|place| progress.check().and_then(|()| LocalImage::new(&self.algebra, place)))
            .collect::<Result<Vec<_>>>()?;
        let pairings = |index| {
            progress.check()?;
            let element = LinearFactors::new(&self.algebra, &self.element(&bits::unit(index)));
            Ok(bits::collect(images.iter().flat_map(|image| image.pairings(&element))))
        };
        let kernel = bits::kernel((0..self.dimension()).map(pairings).collect::<Result<Vec<_>>>()?);
        self.basis = kernel.iter().map(|class| bits::combine(class, &self.basis)).collect();
        Ok(())
    }
}
