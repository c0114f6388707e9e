//! Functions that compute, bound or predict the rank. All come from the pass over the primes.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{Result, ScalarValue};
use mordell_arith::Error;
use mordell_arith::quantities::{
    AnalyticRank, Delta, LeadingCoefficient, RankBound, RankFeatures, SmoothSeries,
};
use mordell_learn::Model;

use super::pass::PassFunction;
use super::{Body, Function, Parameter};
use crate::values::{bound, list_of};
use crate::{Dependency, Entry, Monitor, builtin, external};

/// This Δ needs the primes to 286,751, and gives the rank of nearly every curve of conductor up to 10^9.
const DEFAULT_DELTA: f64 = 2.0;

const RANK_FEATURES: PassFunction = PassFunction::new(|_| Ok(Arc::new(RankFeatures)));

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
            description: "The order of vanishing of the L-series at 1, found numerically, for a conductor \
                up to 10^14. It is not a proof: see [Ranks](mathematics.md#ranks).",
            example: "SELECT analytic_rank('[0,0,1,-7,6]')",
        },
        |_| DataType::Int64,
        PassFunction::new(|_| Ok(Arc::new(AnalyticRank))),
    ),
    of_curve(
        Entry {
            usage: "l_leading(curve)",
            description: "L^(r)(1)/r! for the analytic rank r, rounded to the digits that its error bound \
                leaves. PARI's `ellanalyticrank` gives r! times as much.",
            example: "SELECT l_leading('[0,1,1,-2,0]')",
        },
        |_| DataType::Float64,
        PassFunction::new(|_| Ok(Arc::new(LeadingCoefficient))),
    ),
    Function {
        entry: Entry {
            usage: "l_sums(curve, B)",
            description: "The list of 2·Σ (a_n/n)·G_r(2πn/√N) for r = 0 to 5, over the n that have no prime \
                factor above B, for a conductor up to 10^38. See [Ranks](mathematics.md#ranks).",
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
            description: "An upper bound on the analytic rank, assuming GRH, from the primes to e^(2π·delta). \
                `delta` is 2 by default, and from 0.2 to 3.4. See [Bounds](mathematics.md#bounds).",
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
                description: "The likeliest rank by the [built-in model](prediction.md), for a curve of any size. \
                It is a guess. `predict('builtin', …)` also says how sure it is, and why.",
                example: "SELECT predict_rank('[0,0,1,-3835819,2889890730]')",
            },
            |_| DataType::Int64,
            RANK_FEATURES.converted_by(likeliest_ranks),
        )
    },
    of_curve(
        Entry {
            usage: "rank_features(curve)",
            description: "The [36 numbers](prediction.md#what-it-reads) that the built-in model reads, to train \
            your own on. They are the same in every release.",
            example: "SELECT rank_features('[0,0,1,-7,6]')[4] AS independent_points",
        },
        |_| list_of(DataType::Float64),
        RANK_FEATURES,
    ),
];

fn delta(argument: Option<&ScalarValue>) -> Result<Delta> {
    match argument.map_or(Ok(DEFAULT_DELTA.into()), |value| value.cast_to(&DataType::Float64))? {
        ScalarValue::Float64(Some(delta)) => Delta::new(delta).map_err(external),
        other => Err(external(Error::BadDelta(other.to_string()))),
    }
}

/// Returns the built-in model's decision for each curve, given the features of one after another.
fn likeliest_ranks(features: &ArrayRef, monitor: &Monitor) -> Result<ArrayRef> {
    let rows = builtin::probabilities(features.as_primitive::<Float64Type>().values(), monitor)?;
    Ok(Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| Model::decision(row) as i64))))
}
