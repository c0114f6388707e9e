//! The value of a learned sum, and the projections of the traces from which it is computed.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use mordell_arith::Curve;
use mordell_arith::quantities::{KNOTS, Projections};
use mordell_learn::{Model, Weights};
use rayon::prelude::*;

use super::pass::PassFunction;
use super::{Body, Function, Parameter};
use crate::values::{curves, list_of, texts};
use crate::{Context, Entry, external};

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        entry: Entry {
            usage: "learned_sum(model, curve)",
            description: "Returns the sum S_opt = Σ w_p·a_p/√p over the primes p < 10^5. The \
                weights w_p come from `model`, which is the name of a stored model of kind \
                [`'learned_sum'`](models.md#learned-sums).",
            example: "SELECT model FROM train('opt', (SELECT *, analytic_rank(curve) AS rank FROM height_curves(300)),\n    \
                kind => 'learned_sum');\nSELECT learned_sum('opt', '[0,0,1,-1,0]') = learned_sum('opt', '[-16,16]') AS same",
        },
        parameters: &[Parameter::Model, Parameter::Curve],
        required: 2,
        returns: |_| DataType::Float64,
        reads: &[],
        body: Body::Costly(learned_sum),
    },
    Function {
        entry: Entry {
            usage: "trace_projections(curve)",
            description: "Returns the list of the 64 numbers x_0, …, x_63 of which every learned \
                sum is a linear combination. Number the primes p < 10^5 from 0, and call the prime \
                with the number ⌊9591·j²/63²⌋ the j-th knot. Then x_j = Σ t_j(p)·a_p/√p over these \
                primes, where t_j is 1 at the j-th knot, falls linearly in the prime's number to 0 \
                at the two neighbouring knots, and is 0 beyond them. SQL lists start at 1, so x_0 \
                is element 1.",
            example: "SELECT round(trace_projections('[0,0,1,-1,0]')[1], 6) AS x0",
        },
        parameters: &[Parameter::Curve],
        required: 1,
        returns: |_| list_of(DataType::Float64),
        reads: &[],
        body: Body::Traces(PassFunction::new(|_| Ok(Arc::new(Projections)))),
    },
];

/// Returns the weights of a learned sum, or an error if the model is of another kind.
pub(crate) fn weights<'a>(name: &str, model: &'a Model) -> Result<Weights<'a>> {
    let weights =
        model.weights().map_err(external)?.filter(|weights| weights.positions() == KNOTS.len());
    weights.ok_or_else(|| plan_datafusion_err!("the model {name} is not of kind 'learned_sum'"))
}

/// Computes `learned_sum` for a column of curves. Every row must name the same model.
fn learned_sum(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let names = texts(&columns[0])?;
    let rows = curves(&columns[1])?.into_iter().zip(&names);
    let rows: Vec<_> = rows.map(|(curve, name)| name.and(curve)).collect();
    let Some(name) = names.iter().flatten().next() else {
        return Ok(Arc::new(Float64Array::new_null(rows.len())));
    };
    if names.iter().flatten().any(|other| other != name) {
        return plan_err!("learned_sum takes the name of one model, in single quotes");
    }
    let (_, model) = context.model(name)?;
    let weights = weights(name, &model)?;
    let curves: Vec<Curve> = rows.iter().flatten().cloned().collect();
    // The size of a curve is log10 of its conductor. Finding it needs a factorisation, which is
    // skipped if the weights do not depend on it.
    let size = |curve: &Curve| match weights.depends_on_size() {
        true => {
            Ok(curve.reduction(&[], &*context.monitor)?.log_conductor() / std::f64::consts::LN_10)
        }
        false => Ok(0.0),
    };
    let sizes =
        curves.par_iter().map(size).collect::<mordell_arith::Result<Vec<_>>>().map_err(external)?;
    let projections =
        context.engine.floats(&curves, &Projections, &*context.monitor).map_err(external)?;
    let sum = |(xs, size): (&[f64], f64)| {
        weights.at(size as f32).iter().zip(xs).map(|(w, x)| w * x).sum::<f64>()
    };
    let mut sums = projections.chunks(KNOTS.len()).zip(sizes).map(sum);
    Ok(Arc::new(Float64Array::from_iter(
        rows.iter().map(|row| row.as_ref().and_then(|_| sums.next())),
    )))
}
