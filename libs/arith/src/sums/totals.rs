//! The running totals of one sum over the primes, and the vector loop that adds to them.

use std::marker::PhantomData;

use pulp::Arch;

use super::definition::{PrimeSum, empty_total};
use crate::Bound;
use crate::vector::vectorised;

/// A running product is moved into a sum of logarithms after this many primes, so that it cannot
/// overflow. Even if all of them are bad, S5's product is only 1.5^1024.
const PRIMES_PER_LOGARITHM: usize = 1024;

/// The totals stay in registers while this many primes are added.
const UNROLLED_PRIMES: usize = 4;

/// The codes of the traces of one strip of curves at one prime.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    codes: &'a [i32],
    /// Most rows have no bad prime, and are added by a loop that does not test for one.
    has_bad: bool,
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub fn new(codes: &'a [i32]) -> Self {
        Self { codes, has_bad: codes.iter().fold(0, |all, code| all | code) & 1 == 1 }
    }
}

/// The running totals of one sum, whose definition the caller need not know.
pub(super) trait RunningSum: Send + Sync {
    /// Adds the traces at the next primes. There is a row for each prime.
    fn add(&mut self, arch: Arch, primes: &[u32], rows: &[Row]);

    /// Records the sum at the bounds that no prime of a tile has passed.
    fn finish(&mut self);

    /// Returns the sum up to one of its bounds, for each curve.
    fn values(&self, bound: Bound) -> &[f64];
}

pub(super) struct Totals<S> {
    bounds: Vec<Bound>,
    /// The number of bounds that the primes have passed.
    passed: usize,
    primes_seen: usize,
    totals: Vec<f64>,
    /// For a product, the sum is the logarithm of `totals` plus this.
    logarithms: Vec<f64>,
    /// For each bound, the sum of each curve.
    values: Vec<Vec<f64>>,
    definition: PhantomData<S>,
}

impl<S: PrimeSum> Totals<S> {
    /// Starts the totals of some curves. The `bounds` are distinct and in order.
    pub fn new(bounds: Vec<Bound>, curves: usize) -> Self {
        Self {
            passed: 0,
            primes_seen: 0,
            totals: vec![empty_total::<S>(); curves],
            logarithms: vec![0.0; if S::IS_LOGARITHM_OF_PRODUCT { curves } else { 0 }],
            values: bounds.iter().map(|_| vec![0.0; curves]).collect(),
            definition: PhantomData,
            bounds,
        }
    }

    /// Records the sum at the next bound.
    fn record(&mut self) {
        let bound = f64::from(self.bounds[self.passed].get());
        for (curve, value) in self.values[self.passed].iter_mut().enumerate() {
            let sum = match S::IS_LOGARITHM_OF_PRODUCT {
                true => self.logarithms[curve] + self.totals[curve].ln(),
                false => self.totals[curve],
            };
            *value = S::normalized(sum, bound);
        }
        self.passed += 1;
    }
}

impl<S: PrimeSum> RunningSum for Totals<S> {
    fn add(&mut self, arch: Arch, primes: &[u32], rows: &[Row]) {
        let mut done = 0;
        while let Some(bound) = self.bounds.get(self.passed)
            && done < primes.len()
        {
            let room = PRIMES_PER_LOGARITHM - self.primes_seen % PRIMES_PER_LOGARITHM;
            let count = primes[done..].partition_point(|&p| p <= bound.get()).min(room);
            if count == 0 {
                self.record();
                continue;
            }
            let terms = Vec::from_iter(primes[done..][..count].iter().map(|&p| S::at(p.into())));
            vectorised(
                arch,
                #[inline(always)]
                || add_primes(&terms, &rows[done..][..count], &mut self.totals),
            );
            if count == room && S::IS_LOGARITHM_OF_PRODUCT {
                for (logarithm, product) in self.logarithms.iter_mut().zip(&mut self.totals) {
                    *logarithm += std::mem::replace(product, 1.0).ln();
                }
            }
            done += count;
            self.primes_seen += count;
        }
    }

    fn finish(&mut self) {
        while self.passed < self.bounds.len() {
            self.record();
        }
    }

    fn values(&self, bound: Bound) -> &[f64] {
        &self.values[self.bounds.partition_point(|&other| other < bound)]
    }
}

#[inline(always)]
fn add_primes<S: PrimeSum>(terms: &[S], rows: &[Row], totals: &mut [f64]) {
    let (term_groups, last_terms) = terms.as_chunks::<UNROLLED_PRIMES>();
    let (row_groups, last_rows) = rows.as_chunks::<UNROLLED_PRIMES>();
    for (&terms, &rows) in term_groups.iter().zip(row_groups) {
        if rows.iter().any(|row| row.has_bad) {
            add_group::<S, UNROLLED_PRIMES, true>(terms, rows, totals);
        } else {
            add_group::<S, UNROLLED_PRIMES, false>(terms, rows, totals);
        }
    }
    for (&term, &row) in last_terms.iter().zip(last_rows) {
        add_group::<S, 1, true>([term], [row], totals);
    }
}

#[inline(always)]
fn add_group<S: PrimeSum, const N: usize, const HAS_BAD: bool>(
    terms: [S; N],
    rows: [Row; N],
    totals: &mut [f64],
) {
    // The loops use no iterators. In this large function the compiler left their steps as calls, and
    // then could not vectorise the loop over the curves.
    let mut codes: [&[i32]; N] = [&[]; N];
    let mut prime = 0;
    while prime < N {
        codes[prime] = rows[prime].codes.split_at(totals.len()).0;
        prime += 1;
    }
    let mut curve = 0;
    while curve < totals.len() {
        let mut total = totals[curve];
        let mut prime = 0;
        while prime < N {
            // The code of a good prime is 2·a_p, and that of a bad prime is odd.
            let code = codes[prime][curve];
            let good = terms[prime].with_good(total, f64::from(code >> 1));
            total = if HAS_BAD && code & 1 == 1 { terms[prime].with_bad(total) } else { good };
            prime += 1;
        }
        totals[curve] = total;
        curve += 1;
    }
}
