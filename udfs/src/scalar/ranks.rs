//! Functions that compute, bound or predict the rank, all in the shared pass over the primes.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, ScalarValue};
use mordell_arith::Error;
use mordell_arith::quantities::{
    AnalyticRank, Delta, DescentFeatureRow, DescentFeatures, LeadingCoefficient, RankBound,
    RankFeatures, SmoothSeries,
};
use mordell_learn::Model;

use super::pass::PassFunction;
use super::{Body, Function, Parameter};
use crate::values::{bound, list_of};
use crate::{Dependency, Entry, Monitor, builtin, external};

/// The default Δ of `rank_bound`. It needs the primes up to 286,751, and its bound equals the rank
/// for nearly every curve of conductor up to 10^9.
const DEFAULT_DELTA: f64 = 2.0;

const DESCENT_FEATURES: PassFunction = PassFunction::new(|_| Ok(Arc::new(DescentFeatures)));

/// Returns a function of the form `name(curve)`.
const fn of_curve(
    entry: Entry,
    returns: fn(&[DataType]) -> DataType,
    body: PassFunction,
) -> Function {
    Function {
        entry,
        parameters: &[Parameter::Curve],
        required: 1,
        returns,
        reads: &[],
        body: Body::Traces(body),
    }
}

pub(super) const FUNCTIONS: &[Function] = &[
    of_curve(
        Entry {
            usage: "analytic_rank(curve)",
            description: "Returns the order of vanishing of L(E, s) at s = 1, for a curve of \
                conductor up to 10^14. It is computed numerically, so the result is not a proof. \
                [Ranks](mathematics.md#ranks) explains how a value is judged to be zero.",
            example: "SELECT analytic_rank('[0,0,1,-7,6]')",
        },
        |_| DataType::Int64,
        PassFunction::new(|_| Ok(Arc::new(AnalyticRank))),
    ),
    of_curve(
        Entry {
            usage: "l_leading(curve)",
            description: "Returns the leading Taylor coefficient L^(r)(1)/r! of the L-function at \
                s = 1, where r is the analytic rank. The value is rounded to the digits that its \
                error bound justifies. PARI's `ellanalyticrank` returns L^(r)(1), which is r! \
                times this value.",
            example: "SELECT l_leading('[0,1,1,-2,0]')",
        },
        |_| DataType::Float64,
        PassFunction::new(|_| Ok(Arc::new(LeadingCoefficient))),
    ),
    Function {
        entry: Entry {
            usage: "l_sums(curve, B)",
            description: "Returns the list of the six sums 2·Σ (a_n/n)·G_r(2πn/√N) for r = 0, …, \
                5, where n runs over the positive integers with no prime factor above B. The \
                conductor N may be at most 10^38. These are the series from which the analytic \
                rank is found, without the Euler factors of the primes above B. \
                [Ranks](mathematics.md#ranks) defines the functions G_r.",
            example: "SELECT round(l_sums('[0,1,1,-2,0]', 1000)[3], 6) AS second_order",
        },
        parameters: &[Parameter::Curve, Parameter::Integer],
        required: 2,
        returns: |_| list_of(DataType::Float64),
        reads: &[],
        body: Body::Traces(PassFunction::new(|argument| {
            Ok(Arc::new(SmoothSeries(bound(argument.integer)?)))
        })),
    },
    Function {
        entry: Entry {
            usage: "rank_bound(curve [, delta])",
            description: "Returns an upper bound on the analytic rank, assuming the generalised \
                Riemann hypothesis. The bound comes from the explicit formula, with the primes up \
                to e^(2π·delta). `delta` may be from 0.2 to 3.4, and is 2 by default. \
                [Bounds](mathematics.md#bounds) explains how to choose it.",
            example: "SELECT rank_bound('[1,1,0,-2582,48720]')",
        },
        parameters: &[Parameter::Curve, Parameter::Number],
        required: 1,
        returns: |_| DataType::Int64,
        reads: &[],
        body: Body::Traces(PassFunction::new(|argument| {
            Ok(Arc::new(RankBound(delta(argument.value)?)))
        })),
    },
    Function {
        reads: &[Dependency::BuiltinModel],
        ..of_curve(
            Entry {
                usage: "predict_rank(curve)",
                description: "Returns the rank that the [built-in model](prediction.md) finds most \
                    likely, for a curve of any size. The result is a guess, not a proof. \
                    `predict('builtin', …)` gives the same answer together with its probability \
                    and the method by which it was reached.",
                example: "SELECT predict_rank('[0,0,1,-3835819,2889890730]')",
            },
            |_| DataType::Int64,
            DESCENT_FEATURES.converted_by(likeliest_ranks),
        )
    },
    of_curve(
        Entry {
            usage: "rank_features(curve)",
            description: "Returns a list of [36 numbers](prediction.md#what-it-reads) that \
                indicate the rank, so that you can train your own model on them. They are the \
                same in every release.",
            example: "SELECT rank_features('[0,0,1,-7,6]')[4] AS independent_points",
        },
        |_| list_of(DataType::Float64),
        PassFunction::new(|_| Ok(Arc::new(RankFeatures))),
    ),
    of_curve(
        Entry {
            usage: "descent_features(curve)",
            description: "Returns the [39 numbers](prediction.md#what-it-reads) that the built-in \
                model reads. They are `rank_features`, followed by three bounds from a quick \
                2-descent. A later release may find tighter bounds.",
            example: "SELECT descent_features('[0,0,0,1,100000009]')[37:39] AS bounds",
        },
        |_| list_of(DataType::Float64),
        DESCENT_FEATURES,
    ),
];

/// Reads the argument `delta` of `rank_bound`, or returns the default if there is none.
fn delta(argument: Option<&ScalarValue>) -> Result<Delta> {
    match argument.map_or(Ok(DEFAULT_DELTA.into()), |value| value.cast_to(&DataType::Float64))? {
        ScalarValue::Float64(Some(delta)) => Delta::new(delta).map_err(external),
        other => Err(external(Error::BadDelta(other.to_string()))),
    }
}

/// Returns the rank that the built-in model predicts for each curve. `features` holds the features
/// of the first curve, then those of the second, and so on.
fn likeliest_ranks(features: &ArrayRef, monitor: &Monitor) -> Result<ArrayRef> {
    let rows = features.as_primitive::<Float64Type>().values().chunks(DescentFeatureRow::WIDTH);
    let facts = |row| builtin::KnownFacts { features: DescentFeatureRow(row), points_rank: 0 };
    let rows = builtin::probabilities(&Vec::from_iter(rows.map(facts)), monitor)?;
    Ok(Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| Model::decision(row) as i64))))
}
