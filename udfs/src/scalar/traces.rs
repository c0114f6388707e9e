//! Functions of a curve's traces of Frobenius.
//!
//! All of them except `ap` and `twist_key` are computed in one shared pass over the primes.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, exec_err, internal_datafusion_err};
use mordell_arith::quantities::{CoefficientList, SplitKey, TraceList};
use mordell_arith::sums::{self, Definition, Sum, TraceSum};
use mordell_arith::{Prime, Quantity};
use rayon::prelude::*;

use super::pass::{Argument, PassFunction};
use super::{Body, Function, Parameter};
use crate::values::{ParsedInteger, bound, curves, element_type, integers, list_of};
use crate::{Context, Entry, external};

/// Returns the function `name(curve, B)` for a sum over the primes. `B` may be a list of bounds.
const fn sum(quantity: fn(Argument) -> Result<Arc<dyn Quantity>>, entry: Entry) -> Function {
    Function {
        entry,
        parameters: &[Parameter::Curve, Parameter::Integers],
        required: 2,
        returns: one_sum_for_each_bound,
        reads: &[],
        body: Body::Traces(PassFunction::new(quantity)),
    }
}

/// Returns a sum up to the bound that an argument gives.
fn up_to(definition: &'static Definition, argument: Argument) -> Result<Arc<dyn Quantity>> {
    Ok(Arc::new(Sum::new(definition, bound(argument.integer)?)))
}

/// Returns the type of a sum, which is a list if its second argument is a list of bounds.
fn one_sum_for_each_bound(types: &[DataType]) -> DataType {
    element_type(&types[1]).map_or(DataType::Float64, |_| list_of(DataType::Float64))
}

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        entry: Entry {
            usage: "ap(curve, p)",
            description: "Returns the trace of Frobenius a_p = p + 1 − #E(F_p) for a prime p < \
                2^62. The points are counted on a model that is minimal at p. At a bad prime, a_p \
                is 1 for split multiplicative reduction, −1 for non-split multiplicative \
                reduction, and 0 for additive reduction.",
            example: "SELECT ap('[0,0,1,-1,0]', 2^61 - 1)",
        },
        parameters: &[Parameter::Curve, Parameter::Integer],
        required: 2,
        returns: |_| DataType::Int64,
        reads: &[],
        body: Body::Costly(ap),
    },
    Function {
        entry: Entry {
            usage: "aplist(curve, B)",
            description: "Returns the list of the traces a_p for all primes p ≤ B, good and bad, \
                in increasing order of p.",
            example: "SELECT aplist('[0,0,1,-1,0]', 20)",
        },
        parameters: &[Parameter::Curve, Parameter::Integer],
        required: 2,
        returns: |_| list_of(DataType::Int64),
        reads: &[],
        body: Body::Traces(PassFunction::new(|argument| {
            Ok(Arc::new(TraceList(bound(argument.integer)?)))
        })),
    },
    Function {
        entry: Entry {
            usage: "anlist(curve, n)",
            description: "Returns the list of the coefficients a_1, …, a_n of the L-series.",
            example: "SELECT anlist('[0,-1,1,-10,-20]', 12)",
        },
        parameters: &[Parameter::Curve, Parameter::Integer],
        required: 2,
        returns: |_| list_of(DataType::Int64),
        reads: &[],
        body: Body::Traces(PassFunction::new(|argument| {
            let length = argument.integer.map_err(mordell_arith::Error::BadLength);
            Ok(Arc::new(length.and_then(CoefficientList::new).map_err(external)?))
        })),
    },
    sum(
        |bound| up_to(&sums::S0, bound),
        Entry {
            usage: "s0(curve, B)",
            description: "Returns the Mestre–Nagao sum S0(B) = (1/log B) · Σ a_p·log p/p, taken over \
            the good primes p ≤ B. As B grows, the sum is expected to approach 1/2 − rank. If `B` \
            is a list of bounds, the result is a list with one sum for each bound.",
            example: "SELECT round(s0('[0,0,1,-1,0]', 1e5), 6) AS s0",
        },
    ),
    sum(
        |bound| up_to(&sums::S3, bound),
        Entry {
            usage: "s3(curve, B)",
            description: "The sum S3(B) = Σ (2 − a_p)·log p/(p + 1 − a_p) over the good primes p ≤ B. \
                Given a list of bounds, it returns a list of sums.",
            example: "SELECT round(s3('[0,0,1,-1,0]', 10000), 6) AS s3",
        },
    ),
    sum(
        |bound| up_to(&sums::S4, bound),
        Entry {
            usage: "s4(curve, B)",
            description: "The sum S4(B) = −(1/B) · Σ a_p·log p over the good primes p ≤ B. \
                Given a list of bounds, it returns a list of sums.",
            example: "SELECT round(s4('[0,0,1,-1,0]', 10000), 6) AS s4",
        },
    ),
    sum(
        |bound| up_to(&sums::S5, bound),
        Entry {
            usage: "s5(curve, B)",
            description: "Returns the Mestre–Nagao sum S5(B), which is Σ log((p + 1 − a_p)/p) over the \
            good primes p ≤ B, plus Σ log(1.5·(p − 1)/p) over the bad primes p ≤ B. If `B` is a \
            list of bounds, the result is a list with one sum for each bound.",
            example: "SELECT round(unnest(s5('[0,0,1,-1,0]', [1000, 100000])), 6) AS s5",
        },
    ),
    Function {
        entry: Entry {
            usage: "trace_sum(curve, B, term)",
            description: "Returns the sum of `term` over all primes p ≤ B, good and bad. `term` is a \
                SQL expression in single quotes, which may read `p`, `ap`, `is_bad`, `bound` and the \
                curve's `conductor`. In it, `/` always divides real numbers. If `B` is a list of \
                bounds, the result is a list with one sum for each bound. \
                [Sums of your own](sums.md#sums-of-your-own) has more examples.",
            example: "SELECT round(trace_sum('[0,0,1,-1,0]', 1000, 'ap / p'), 6) AS total",
        },
        parameters: &[Parameter::Curve, Parameter::Integers, Parameter::Term],
        required: 3,
        returns: one_sum_for_each_bound,
        reads: &[],
        body: Body::Traces(PassFunction::new(|argument| {
            let term =
                argument.term.ok_or_else(|| internal_datafusion_err!("a term was not planned"))?;
            Ok(Arc::new(TraceSum::new(term, bound(argument.integer)?)))
        })),
    },
    Function {
        entry: Entry {
            usage: "split_key(curve [, seed])",
            description: "Returns a pseudorandom number in [0, 1) that depends only on the curve's \
                isogeny class and on `seed`, which is 0 by default. Use it to divide curves into \
                training and test sets without dividing any class: `WHERE split_key(curve) < 0.8` \
                selects about 80 % of the classes. The value is the same in every release.",
            example: "SELECT split_key('[0,-1,1,0,0]') = split_key('[0,-1,1,-10,-20]') AS same",
        },
        parameters: &[Parameter::Curve, Parameter::Integer],
        required: 1,
        returns: |_| DataType::Float64,
        reads: &[],
        body: Body::Traces(PassFunction::new(|argument| {
            Ok(Arc::new(SplitKey(seed(argument.integer)?)))
        })),
    },
    Function {
        entry: Entry {
            usage: "twist_key(curve [, seed])",
            description: "Works like `split_key`, but is also the same for all quadratic twists of a \
                curve. Use it to keep a family of twists on one side of a split. Quartic and sextic \
                twists, which only curves with j = 1728 or j = 0 have, get different keys.",
            example: "SELECT twist_key('[-16,16]') = twist_key([-16 * 101^2, 16 * 101^3]) AS same",
        },
        parameters: &[Parameter::Curve, Parameter::Integer],
        required: 1,
        returns: |_| DataType::Float64,
        reads: &[],
        body: Body::Costly(twist_key),
    },
];

/// Computes `twist_key` for a column of curves, and a column of seeds if there is one.
fn twist_key(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let seeds: Vec<Option<i64>> = match columns.get(1) {
        Some(seeds) => {
            integers(seeds)?.into_iter().map(|n| n.map(seed).transpose()).collect::<Result<_>>()?
        }
        None => vec![Some(0); columns[0].len()],
    };
    let rows: Vec<_> =
        curves(&columns[0])?.into_iter().zip(seeds).map(|(curve, seed)| curve.zip(seed)).collect();
    let is_known: Vec<bool> = rows.iter().map(Option::is_some).collect();
    let known: Vec<_> = rows.into_iter().flatten().collect();
    let mut keys =
        context.engine.twist_keys(&known, &*context.monitor).map_err(external)?.into_iter();
    Ok(Arc::new(Float64Array::from_iter(
        is_known.into_iter().map(|is_known| is_known.then(|| keys.next())?),
    )))
}

/// Reads the seed of a key, which must fit a BIGINT.
fn seed(argument: ParsedInteger) -> Result<i64> {
    let seed = argument.and_then(|n| i64::try_from(n).map_err(|_| n.to_string()));
    seed.map_err(|found| exec_datafusion_err!("a seed must be a BIGINT, found {found}"))
}

/// Computes `ap` for a column of curves and a column of primes. A row with a NULL gives NULL.
fn ap(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let prime = |p: ParsedInteger| match p {
        Ok(p) => Prime::new(p).map_err(external),
        Err(found) => exec_err!("p must be a prime below 2^62, written exactly; found {found}"),
    };
    let primes = integers(&columns[1])?.into_par_iter().map(|p| p.map(prime).transpose());
    let curves = curves(&columns[0])?;
    let primes = primes.collect::<Result<Vec<_>>>()?;
    let rows = curves.iter().zip(primes).map(|(curve, p)| curve.as_ref().zip(p));
    let pairs: Vec<_> = rows.clone().flatten().collect();
    let mut traces = mordell_arith::ap(&pairs, &*context.monitor).map_err(external)?.into_iter();
    Ok(Arc::new(Int64Array::from_iter(rows.map(|row| row.and_then(|_| traces.next())))))
}
