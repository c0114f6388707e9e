//! Finds the candidates for the Selmer group of a curve whose cubic is irreducible.
//!
//! If the ideals in S generate the class group of the cubic field, the candidates are S-units modulo
//! squares. Those are found by sieving, as in the number field sieve. Their dimension is known in
//! advance, so the search certifies itself, and needs neither a regulator nor a class number.

mod base;
mod characters;
mod order;
mod relations;
mod sieve;

use std::collections::HashMap;

use rug::Integer;

use super::algebra::Algebra;
use super::selmer::Candidates;
use crate::{Curve, Error, Progress, Result, excerpt};
use base::FactorBase;
use order::MaximalOrder;
use relations::Relations;
use sieve::LatticeSieve;

/// The most bits of the coefficients of a form that is sieved. They have a quarter of the bits of the
/// field's discriminant, and half of those of a special prime besides.
const MAX_SIZE: f64 = 50.0;

/// The area of the first rectangle of all pairs, for each ideal of the factor base.
const AREA_PER_IDEAL: f64 = 4.0;

/// The number of relations that are added to the rank that is lacking, in each round.
const SPARE_RELATIONS: usize = 4;

/// The number of characters for a small field. They must separate a space whose dimension is 3 more
/// than the 2-rank of the class group, and each further one halves the chance that they do not.
const MIN_CHARACTERS: usize = 30;

/// Returns the classes of square norm that have even valuations outside the `special` primes.
pub(super) fn candidates(
    curve: &Curve,
    algebra: &Algebra,
    bad_primes: &[Integer],
    special: Vec<Integer>,
    progress: &dyn Progress,
) -> Result<Candidates> {
    let too_large = || Error::DescentTooLarge(excerpt(&curve.to_string()));
    let order = MaximalOrder::new(algebra, bad_primes);
    let largest_special = special.iter().map(Integer::significant_bits).max().unwrap_or(0);
    let size = f64::from(order.discriminant.significant_bits() + 2 * largest_special) / 4.0;
    let base = (size <= MAX_SIZE).then(|| FactorBase::new(&order, size)).flatten();
    let base = base.ok_or_else(too_large)?;
    let mut relations = Relations::new(&order, &base, &special, MIN_CHARACTERS + size as usize);

    let find = |relations: &mut Relations, sieve: &mut Option<LatticeSieve>, lattice| {
        let sieve = sieve.as_mut().ok_or_else(too_large)?;
        while !relations.add(&sieve.next(&base, progress)?.ok_or_else(too_large)?, lattice) {}
        Ok(())
    };
    let full_rank = relations.full_rank();
    let mut whole = LatticeSieve::whole(&order.form, AREA_PER_IDEAL * full_rank as f64);
    let mut lattices = HashMap::new();
    while relations.rank() < full_rank {
        for _ in relations.rank()..full_rank + SPARE_RELATIONS {
            find(&mut relations, &mut whole, None)?;
        }
        // An ideal that chance has missed is sought in its own lattice.
        for fibre in (0..relations.fibres.len()).rev() {
            for ideal in 0..relations.fibres[fibre].roots.len() {
                if relations.rank() < full_rank && relations.needs(fibre, ideal) {
                    let above = &relations.fibres[fibre];
                    let sieve = lattices.entry((fibre, ideal)).or_insert_with(|| {
                        LatticeSieve::of_ideal(&order.form, &above.p, &above.roots[ideal])
                    });
                    find(&mut relations, sieve, Some((fibre, ideal)))?;
                }
            }
        }
    }
    if relations.rank() > full_rank {
        return Err(Error::SelfCheck(format!("the descent on {curve} found too many units")));
    }

    let (factors, products) = relations.into_candidates();
    let small_primes = base.primes.iter().map(|prime| prime.p.into());
    Ok(Candidates {
        factors,
        order: Some(order.monic_order(algebra)),
        products,
        odd_primes: special,
        small_primes: small_primes.collect(),
        cofactors: vec![order.form.0[0].clone()],
        assumes_grh: base.assumes_grh,
    })
}
