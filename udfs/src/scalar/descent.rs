//! Functions that prove ranks by 2-descent.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, StructArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::Result;
use mordell_arith::{Descent, DescentEffort, Error, PointGroup, PointList, excerpt};
use rayon::prelude::*;

use super::Function;
use super::Parameter::{Curve, Integer};
use super::group::{group, point_column, saturated};
use super::local::{map_curves, with_primes};
use super::rows::{bigint_column, integer, map_rows, struct_column, text_column};
use crate::{Context, Entry, external};

/// The names and the types of the fields of `descent`.
const FIELDS: [(&str, DataType); 4] = [
    ("lower", DataType::Int64),
    ("upper", DataType::Int64),
    ("points", DataType::Utf8),
    ("assumes", DataType::Utf8),
];

pub(super) const FUNCTIONS: &[Function] = &[
    with_primes(
        Entry {
            usage: "selmer_rank(curve [, primes])",
            description: "Returns the dimension of the 2-Selmer group over F_2, which includes the \
                rational 2-torsion. For most curves without a point of order 2, the result \
                [assumes](descent.md#what-is-assumed) the generalised Riemann hypothesis.",
            example: "SELECT selmer_rank('[0,-1,1,-929,-10595]')",
        },
        |_| DataType::Int64,
        |columns, context| {
            Ok(bigint_column(map_curves(columns, context, |curve, primes| {
                Ok(curve.selmer_rank(primes, &*context.monitor)? as i64)
            })?))
        },
    ),
    Function::costly(
        Entry {
            usage: "descent(curve [, effort])",
            description: "Bounds the rank by [2-descent](descent.md), and returns a struct. `lower` \
                is the number of the independent `points`, and `upper` is a proven upper bound, or \
                NULL if the curve is too large. `assumes` is `GRH` if `upper` needs the generalised \
                Riemann hypothesis, and is empty otherwise. The [effort](descent.md#effort) is from \
                0 to 6, and is 1 by default.",
            example: "SELECT descent('[0,1,1,-2,0]') AS bounds",
        },
        &[Curve, Integer],
        |_| DataType::Struct(FIELDS.map(|(name, kind)| Field::new(name, kind, true)).to_vec().into()),
        descent,
    )
    .requiring(1),
    Function::costly(
        Entry {
            usage: "proven_rank(curve [, effort])",
            description: "Returns the rank if the two bounds of `descent` are equal, and NULL \
                otherwise. The proof assumes what `descent` says that it assumes.",
            example: "SELECT proven_rank('[0,0,1,-3835819,2889890730]')",
        },
        &[Curve, Integer],
        |_| DataType::Int64,
        |columns, context| {
            let rank = |_: &PointGroup, it: &Descent| Ok(it.rank().ok().map(|rank| rank as i64));
            Ok(bigint_column(map_descents(columns, context, rank)?.into_iter().map(Option::flatten)))
        },
    )
    .requiring(1),
    Function::costly(
        Entry {
            usage: "generators(curve [, effort])",
            description: "Returns a basis of E(Q) modulo torsion, on the model that you give. It is \
                an error if `descent` does not prove the rank. The points are saturated as by \
                `saturate`, with the same warning if that is not complete.",
            example: "SELECT generators('[0,0,0,-529,0]')",
        },
        &[Curve, Integer],
        |_| DataType::Utf8,
        |columns, context| {
            point_column(map_descents(columns, context, |group, it| generators(group, it, context))?)
        },
    )
    .requiring(1),
];

/// Returns the regulator of each curve, whose rank the default effort must prove.
pub(super) fn regulator(curves: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let regulator = |group: &PointGroup, descent: &Descent| {
        group.regulator(&generators(group, descent, context)?, &*context.monitor)
    };
    Ok(Arc::new(Float64Array::from(map_descents(curves, context, regulator)?)))
}

fn generators(
    group: &PointGroup,
    descent: &Descent,
    context: &Context,
) -> mordell_arith::Result<PointList> {
    descent.rank()?;
    saturated(group, &group.points_of(descent, &*context.monitor)?, None, context)
}

fn descent(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let rows = map_descents(columns, context, |group, descent| {
        let points = group.points_of(descent, &*context.monitor)?;
        Ok((descent.lower(), descent.upper(), points, descent.assumes_grh()))
    })?;
    let known = || rows.iter().map(Option::as_ref);
    let [lower, upper, points, assumes] = FIELDS.map(|(name, _)| name);
    let column = struct_column([
        (lower, bigint_column(known().map(|row| Some(row?.0 as i64)))),
        (upper, bigint_column(known().map(|row| Some(row?.1? as i64)))),
        (points, point_column(known().map(|row| Some(&row?.2)).collect())?),
        (assumes, text_column(known().map(|row| Some(if row?.3 { "GRH" } else { "" })))),
    ]);
    let (fields, columns, _) = column.as_struct().clone().into_parts();
    let nulls = NullBuffer::from_iter(rows.iter().map(Option::is_some));
    Ok(Arc::new(StructArray::try_new(fields, columns, Some(nulls))?))
}

/// Runs a descent on each row's curve with the row's effort, and applies `convert` to the result.
fn map_descents<T: Send>(
    columns: &[ArrayRef],
    context: &Context,
    convert: impl Fn(&PointGroup, &Descent) -> mordell_arith::Result<T> + Sync,
) -> Result<Vec<Option<T>>> {
    let effort = |text: &&str| {
        DescentEffort::new(integer(text)?.to_i128().ok_or_else(|| Error::BadEffort(excerpt(text)))?)
    };
    let read = |row: &[&str]| Ok((group(row[0])?, row.get(1).map(effort).transpose()?));
    let rows = map_rows(columns, context, read)?;
    let known = Vec::from_iter(rows.iter().flatten());
    let curves =
        known.iter().map(|(group, effort)| (group.curve().clone(), effort.unwrap_or_default()));
    let descents = context.engine.descents(&Vec::from_iter(curves), &*context.monitor);
    let values = descents.and_then(|descents| {
        let pairs = known.par_iter().zip(descents);
        pairs.map(|(row, descent)| convert(&row.0, &descent)).collect::<Result<Vec<_>, _>>()
    });
    let mut values = values.map_err(external)?.into_iter();
    Ok(rows.iter().map(|row| row.as_ref().and_then(|_| values.next())).collect())
}
