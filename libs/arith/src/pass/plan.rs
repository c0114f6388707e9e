//! Records what a pass must accumulate, and how hard it must first try to factor each discriminant.

use std::any::Any;
use std::collections::BTreeSet;

use rayon::prelude::*;

use super::accumulator::{Accumulator, Request, find};
use crate::factor::Effort;
use crate::local::PartialReduction;
use crate::{Curve, Progress, Result};

/// The combined requirements of all the quantities of one pass.
#[derive(Default)]
pub struct PassPlan {
    requests: Vec<Box<dyn Request>>,
    efforts: BTreeSet<Effort>,
    /// If this is set, a curve whose conductor is larger or unknown is an error.
    max_conductor: Option<u128>,
    keeps_reductions: bool,
}

impl PassPlan {
    /// Returns the request of this type, which is added if no quantity has asked for it yet.
    pub(crate) fn request<R: Request + Default>(&mut self) -> &mut R {
        if !self.requests.iter().any(|request| (&**request as &dyn Any).is::<R>()) {
            self.requests.push(Box::new(R::default()));
        }
        let mut requests = self.requests.iter_mut().map(|request| &mut **request as &mut dyn Any);
        requests.find_map(<dyn Any>::downcast_mut).expect("the request has just been added")
    }

    /// Asks for each discriminant to be factored, and for the outcome to be kept for the results.
    ///
    /// A curve gets one attempt for each effort that was asked for, from the least up to the first
    /// that succeeds. So a quantity that reads the first attempt has the same value whichever other
    /// quantities share the pass.
    pub(crate) fn factor(&mut self, effort: Effort) {
        self.efforts.insert(effort);
        self.keeps_reductions = true;
    }

    /// Makes it an error if a conductor cannot be found, or is above `limit`.
    pub(crate) fn require_conductor(&mut self, limit: u128) {
        self.efforts.insert(Effort::Full);
        self.max_conductor = Some(self.max_conductor.map_or(limit, |other| other.min(limit)));
    }

    /// Factors the discriminants, prepares the requests, and returns the reductions if the results
    /// need them.
    pub(super) fn prepare(
        &mut self,
        curves: &[&Curve],
        progress: &dyn Progress,
    ) -> Result<Vec<Vec<PartialReduction>>> {
        if self.efforts.is_empty() {
            return Ok(Vec::new());
        }
        let reductions = curves.par_iter().map(|curve| self.reduce(curve, progress));
        let reductions = reductions.collect::<Result<Vec<_>>>()?;
        self.requests.iter_mut().try_for_each(|request| request.prepare(&reductions))?;
        Ok(if self.keeps_reductions { reductions } else { Vec::new() })
    }

    /// Tries to factor a discriminant with each effort until one succeeds, and returns every
    /// attempt.
    fn reduce(&self, curve: &Curve, progress: &dyn Progress) -> Result<Vec<PartialReduction>> {
        let mut attempts = Vec::<PartialReduction>::with_capacity(self.efforts.len());
        for &effort in &self.efforts {
            if attempts.last().is_none_or(|attempt| attempt.reduction.is_err()) {
                progress.check()?;
                attempts.push(curve.partial_reduction(&[], effort, progress)?);
            }
        }
        if let (Some(attempt), Some(limit)) = (attempts.last(), self.max_conductor) {
            attempt.with_conductor_up_to(limit)?;
        }
        Ok(attempts)
    }

    /// Returns the largest prime at which any request needs the trace of this curve.
    pub(super) fn reach(&self, curve: usize) -> u32 {
        self.requests.iter().map(|request| request.reach(curve)).max().unwrap_or(0)
    }

    /// Tells each request the primes of the next tile, and how many curves need them.
    pub(super) fn begin_tile(&self, primes: &[u32], curves: usize) {
        self.requests.iter().for_each(|request| request.begin_tile(primes, curves));
    }

    /// Returns a new accumulator for each request.
    pub(super) fn start(&self, curves: &[usize]) -> Vec<Box<dyn Accumulator>> {
        self.requests.iter().map(|request| request.start(curves)).collect()
    }

    /// Returns the request of the type `R`, which a quantity must have added.
    pub(super) fn find<R: Request>(&self) -> &R {
        find(self.requests.iter().map(|request| &**request as &dyn Any))
    }
}
