//! Functions that compute, bound or predict the rank. All come from the pass over the primes.

use datafusion::arrow::datatypes::DataType;

use super::pass::Kind;
use super::{Body, Function, Parameter};
use crate::Entry;
use crate::values::list_of;

const fn of_curve(entry: Entry, returns: fn(&[DataType]) -> DataType, kind: Kind) -> Function {
    Function {
        entry,
        parameters: &[Parameter::Curve],
        required: 1,
        returns,
        body: Body::Traces(kind),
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
        Kind::Rank,
    ),
    of_curve(
        Entry {
            usage: "l_leading(curve)",
            description: "L^(r)(1)/r! for the analytic rank r, rounded to the digits that its error bound \
                leaves. PARI's `ellanalyticrank` gives r! times as much.",
            example: "SELECT l_leading('[0,1,1,-2,0]')",
        },
        |_| DataType::Float64,
        Kind::Leading,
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
        body: Body::Traces(Kind::LSums),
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
        body: Body::Traces(Kind::RankBound),
    },
    of_curve(
        Entry {
            usage: "predict_rank(curve)",
            description: "The likeliest rank by the [built-in model](prediction.md), for a curve of any size. \
                It is a guess. `predict('builtin', …)` also says how sure it is, and why.",
            example: "SELECT predict_rank('[0,0,1,-3835819,2889890730]')",
        },
        |_| DataType::Int64,
        Kind::PredictedRank,
    ),
    of_curve(
        Entry {
            usage: "rank_features(curve)",
            description: "The [36 numbers](prediction.md#what-it-reads) that the built-in model reads, to train \
            your own on. They are the same in every release.",
            example: "SELECT rank_features('[0,0,1,-7,6]')[4] AS independent_points",
        },
        |_| list_of(DataType::Float64),
        Kind::RankFeatureRow,
    ),
];
