//! Builds the first stage's table of rounded terms for each prime.

use rayon::prelude::*;

use crate::family::{Family, Parameter, Score};
use crate::quantities::TraceList;
use crate::traces::{Fibre, Trace, count};
use crate::{Bound, Curve, Engine, Progress, Result};

/// The most traces that one pass computes.
const TRACES_AT_ONCE: usize = 1 << 25;

/// Returns, for each prime p up to `bound`, the term of each residue of t. One more entry at the end
/// is for the t whose denominator p divides.
///
/// The terms are scaled so that higher sums are better, and even the largest possible sum fits 16
/// bits after rounding.
pub(super) fn rounded_terms(
    family: &Family,
    score: &Score,
    bound: Bound,
    engine: &Engine,
    progress: &dyn Progress,
) -> Result<Vec<Vec<i16>>> {
    let mut tables = trace_codes(family, bound, engine, progress)?;
    // A prime has few distinct traces, so each term is computed only once.
    let distinct: Vec<Vec<Trace>> = tables.par_iter().map(|codes| distinct(codes)).collect();
    let mut terms = score.terms(bound, &distinct)?;
    if matches!(score, Score::Term(_)) {
        // A large constant in a user's term would leave few of the 16 bits for what varies.
        for terms in &mut terms {
            let first = terms[0];
            terms.iter_mut().for_each(|term| *term -= first);
        }
    }
    let largest = |terms: &Vec<f64>| terms.iter().fold(0.0, |most, term| term.abs().max(most));
    let largest_sum = terms.iter().map(largest).sum::<f64>().max(f64::MIN_POSITIVE);
    let scale = score.sign() * (f64::from(i16::MAX) - tables.len() as f64) / largest_sum;
    (&mut tables, distinct, terms).into_par_iter().for_each(|(table, traces, terms)| {
        let mut rounded = [0; CODES];
        for (trace, term) in traces.iter().zip(terms) {
            rounded[index(trace.0 as i16)] = (term * scale).round() as i16;
        }
        table.iter_mut().for_each(|entry| *entry = rounded[index(*entry)]);
    });
    Ok(tables)
}

/// The number of codes of traces. A code is about 2·a_p, and |a_p| < 512 for p < 2^16.
const CODES: usize = 2048;

fn index(code: i16) -> usize {
    code as usize % CODES
}

/// Returns the traces that occur among some codes, in the order in which they first do.
fn distinct(codes: &[i16]) -> Vec<Trace> {
    let mut is_seen = [false; CODES];
    let is_new = |&&code: &&i16| !std::mem::replace(&mut is_seen[index(code)], true);
    codes.iter().filter(is_new).map(|&code| Trace(code.into())).collect()
}

/// Returns tables of the codes of the traces, laid out as those of the terms are.
fn trace_codes(
    family: &Family,
    bound: Bound,
    engine: &Engine,
    progress: &dyn Progress,
) -> Result<Vec<Vec<i16>>> {
    let member =
        |numerator, denominator| Some(family.member(Parameter { numerator, denominator })?.curve);
    let code = |trace: Option<Trace>| trace.unwrap_or(Trace::ADDITIVE).0 as i16;
    let primes = Vec::from_iter(bound.primes());
    let mut tables = Vec::from_iter(primes.iter().map(|&p| Vec::with_capacity(p as usize + 1)));
    let values = Vec::from_iter(0..i64::from(bound.get()));
    for values in values.chunks(TRACES_AT_ONCE / primes.len()) {
        let members = values.par_iter().map(|&t| progress.check().map(|()| member(t, 1)));
        let members: Vec<Option<Curve>> = members.collect::<Result<_>>()?;
        let curves: Vec<&Curve> = members.iter().flatten().collect();
        let traces = TraceList(bound).look_up(&curves, engine, progress)?;
        for (i, (table, &p)) in tables.iter_mut().zip(&primes).enumerate() {
            let mut smooth = (0..).map(|curve| traces(curve, i));
            let missing = members.iter().take(p as usize - table.len());
            table.extend(missing.map(|member| code(member.as_ref().and_then(|_| smooth.next()))));
        }
    }
    tables.par_iter_mut().zip(primes).try_for_each(|(table, p)| {
        let fibre = member(1, p.into()).map(|curve| Fibre::of(&curve, p.into()));
        table.push(code(count(engine.arch, fibre.into_iter(), progress)?.pop()));
        Ok(())
    })?;
    Ok(tables)
}
