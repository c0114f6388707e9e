//! Sums a term that a user has written, as a quantity of a pass.
//!
//! The terms are added in the order of their primes, so a sum is the same to the last bit whether
//! its terms come from a table or are evaluated one by one.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, PoisonError, RwLock};

use pulp::Arch;
use rayon::prelude::*;

use super::term::{PrimeTrace, Term, TermParts, finite_values};
use super::term_table::{Entries, TermTable};
use crate::factor::Effort;
use crate::local::PartialReduction;
use crate::pass::{Accumulator, Column, PassPlan, PassResults, Quantity, Request};
use crate::traces::{Tile, Trace};
use crate::vector::{add_gathered, vectorised};
use crate::{Bound, Error, Result, excerpt};

/// The largest conductor that a term can read, which is the largest with 38 digits.
const MAX_CONDUCTOR: u128 = 10u128.pow(38) - 1;

/// The sum of a [`Term`] over all the primes up to a bound, good and bad.
#[derive(Debug, Clone)]
pub struct TraceSum {
    term: Arc<dyn Term>,
    bound: Bound,
}

impl TraceSum {
    /// Returns the sum of `term` over the primes up to `bound`.
    pub fn new(term: Arc<dyn Term>, bound: Bound) -> Self {
        Self { term, bound }
    }

    /// Returns whether this sum can be read off the running total of a [`Series`].
    fn belongs_to(&self, series: &Series) -> bool {
        series.term.equals(&*self.term)
            && (!self.term.reads_bound() || series.bounds.contains(&self.bound))
    }
}

impl PartialEq for TraceSum {
    fn eq(&self, other: &Self) -> bool {
        self.term.equals(&*other.term) && self.bound == other.bound
    }
}

impl Eq for TraceSum {}

impl Hash for TraceSum {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.term.hash_into(hasher);
        self.bound.hash(hasher);
    }
}

impl Quantity for TraceSum {
    fn reach(&self) -> Option<u32> {
        Some(self.bound.get())
    }

    fn needs_factoring(&self) -> bool {
        self.term.reads_conductor()
    }

    fn plan(&self, plan: &mut PassPlan) {
        if self.term.reads_conductor() {
            plan.factor(Effort::Full);
        }
        let all = &mut plan.request::<TermsRequest>().series;
        if let Some(series) = all.iter_mut().find(|series| self.belongs_to(series)) {
            series.bounds.insert(self.bound);
        } else {
            let term = Arc::clone(&self.term);
            all.push(Series { term, bounds: [self.bound].into(), table: Arc::default() });
        }
    }

    fn column(&self, results: &PassResults) -> Result<Column> {
        let all = &results.request::<TermsRequest>().series;
        let series = all.iter().take_while(|series| !self.belongs_to(series)).count();
        let bound = all[series].bounds.range(..self.bound).count();
        let values = results.collect_rows(|all: &Vec<TermTotals>| &all[series].recorded[bound]);
        Ok(Column::Floats(values))
    }
}

/// One term, with the bounds at which its running total is read. A term that depends on the bound
/// has only one.
#[derive(Clone)]
struct Series {
    term: Arc<dyn Term>,
    bounds: BTreeSet<Bound>,
    /// The table for the current tile, if there is one, which the accumulators share.
    table: Arc<RwLock<Option<Arc<TermTable>>>>,
}

impl Series {
    fn last_bound(&self) -> Bound {
        *self.bounds.last().expect("a series starts with a bound")
    }
}

#[derive(Default)]
struct TermsRequest {
    series: Vec<Series>,
    /// The conductor of each curve, if a term reads it.
    conductors: Vec<u128>,
}

impl Request for TermsRequest {
    fn prepare(&mut self, reductions: &[Vec<PartialReduction>]) -> Result<()> {
        let Some(series) = self.series.iter().find(|series| series.term.reads_conductor()) else {
            return Ok(());
        };
        let conductor = |attempts: &Vec<PartialReduction>| match attempts[attempts.len() - 1]
            .with_conductor_up_to(MAX_CONDUCTOR)
        {
            Err(Error::ConductorTooLarge { curve, .. }) => Err(Error::BadTerm {
                term: excerpt(&series.term.to_string()),
                place: format!("the curve {curve}"),
                cause: "its conductor has more than 38 digits".into(),
            }),
            other => other.map(|(_, conductor)| conductor),
        };
        self.conductors = reductions.par_iter().map(conductor).collect::<Result<_>>()?;
        Ok(())
    }

    fn reach(&self, _: usize) -> u32 {
        self.series.iter().map(|series| series.last_bound().get()).max().unwrap_or(0)
    }

    fn begin_tile(&self, primes: &[u32], curves: usize) {
        self.series.par_iter().for_each(|series| {
            let bound = series.last_bound();
            let primes = &primes[..primes.partition_point(|&p| p <= bound.get())];
            let table = TermTable::new(&*series.term, bound, primes, curves);
            *series.table.write().unwrap_or_else(PoisonError::into_inner) = table.map(Arc::new);
        });
    }

    fn start(&self, curves: &[usize]) -> Box<dyn Accumulator> {
        let totals = |series: &Series| {
            let reading = curves.iter().filter(|_| series.term.reads_conductor());
            let conductors = Vec::from_iter(reading.map(|&curve| self.conductors[curve]));
            TermTotals {
                conductor_parts: series.term.conductor_parts(series.last_bound(), &conductors),
                conductors,
                series: series.clone(),
                totals: vec![0.0; curves.len()],
                recorded: Vec::new(),
            }
        };
        Box::new(Vec::from_iter(self.series.iter().map(totals)))
    }
}

/// The running totals of one [`Series`] for a strip of curves.
struct TermTotals {
    series: Series,
    conductors: Vec<u128>,
    conductor_parts: Option<TermParts>,
    totals: Vec<f64>,
    /// The totals at each bound that the primes have passed.
    recorded: Vec<Vec<f64>>,
}

impl Accumulator for Vec<TermTotals> {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        self.iter_mut().try_for_each(|totals| totals.absorb(arch, tile))
    }

    fn finish(&mut self, _: Arch) {
        for TermTotals { series, totals, recorded, .. } in self {
            recorded.resize(series.bounds.len(), std::mem::take(totals));
        }
    }
}

impl TermTotals {
    fn absorb(&mut self, arch: Arch, tile: Tile) -> Result<()> {
        let table = self.series.table.read().unwrap_or_else(PoisonError::into_inner).clone();
        let mut done = 0;
        while let Some(bound) = self.series.bounds.iter().nth(self.recorded.len())
            && done < tile.primes.len()
        {
            let part = tile.split_at(done).1.up_to(bound.get());
            if part.primes.is_empty() {
                self.recorded.push(self.totals.clone());
                continue;
            }
            let is_added = vectorised(
                arch,
                #[inline(always)]
                || match &table {
                    Some(table) => self.add_from_table(table, table.indices(done, part)),
                    None => false,
                },
            );
            if !is_added {
                self.add_one_by_one(part)?;
            }
            done += part.primes.len();
        }
        Ok(())
    }

    /// Adds the terms with these indices in a table. If one fails or is not finite, it changes
    /// nothing and returns `false`.
    #[inline(always)]
    fn add_from_table(&mut self, table: &TermTable, indices: Vec<u32>) -> bool {
        let mut totals = self.totals.clone();
        match (&table.entries, &self.conductor_parts) {
            (Entries::Values(values), _) => add_gathered(values, &indices, &mut totals),
            (Entries::Parts(of_traces), Some(of_curves)) => {
                let curves =
                    Vec::from_iter(0..totals.len() as u32).repeat(indices.len() / totals.len());
                match self.series.term.combine([of_traces, of_curves], [&indices, &curves]) {
                    Some(values) => add_rows(&values, &mut totals),
                    None => return false,
                }
            }
            (Entries::Parts(_), None) => return false,
        }
        let is_finite = totals.iter().fold(true, |all, total| all & total.is_finite());
        if is_finite {
            self.totals = totals;
        }
        is_finite
    }

    /// Evaluates and adds the term for each trace of a tile.
    fn add_one_by_one(&mut self, tile: Tile) -> Result<()> {
        let term = &*self.series.term;
        let traces = tile.rows().flat_map(|(p, codes)| {
            codes.iter().map(move |&code| PrimeTrace::new(p, Trace(code.into())))
        });
        let conductors = self.conductors.repeat(tile.primes.len());
        let values =
            finite_values(term, self.series.last_bound(), &Vec::from_iter(traces), &conductors)?;
        add_rows(&values, &mut self.totals);
        if self.totals.iter().all(|total| total.is_finite()) {
            return Ok(());
        }
        Err(Error::BadTerm {
            term: excerpt(&term.to_string()),
            place: format!("the primes up to {}", tile.primes[tile.primes.len() - 1]),
            cause: "the sum is too large for a float".into(),
        })
    }
}

/// Adds each row of `values` to `totals`, which is as long as a row.
#[inline(always)]
fn add_rows(values: &[f64], totals: &mut [f64]) {
    for row in values.chunks(totals.len()) {
        for (total, value) in totals.iter_mut().zip(row) {
            *total += value;
        }
    }
}
