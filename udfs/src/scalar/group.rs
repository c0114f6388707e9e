//! Functions of points that the caller gives: the group law, heights and saturation.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use mordell_arith::{Error, PointGroup, PointList, SaturationLimit, excerpt};

use super::Parameter::{Curve, Exact, Integer, Point, Points};
use super::rows::{bigint_column, integer, map_rows, text_column};
use super::{Function, descent, labels};
use crate::{Context, Dependency, Entry, external};

/// The largest prime at which `saturate` works by default. It then takes seconds for 28 points.
const DEFAULT_SATURATION_LIMIT: i128 = 1000;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::costly(
        Entry {
            usage: "add_points(curve, P, Q)",
            description: "Returns the sum P + Q. [Points](points.md) are written as text, and lie on \
                the model that you give.",
            example: "SELECT add_points('[0,0,1,-1,0]', '[0,0]', '[2,2]')",
        },
        &[Curve, Point, Point],
        |_| DataType::Utf8,
        |columns, context| {
            let sum = |row: &[&str]| group(row[0])?.add(&row[1].parse()?, &row[2].parse()?);
            point_column(map_rows(columns, context, sum)?)
        },
    ),
    Function::costly(
        Entry {
            usage: "multiply_point(curve, n, P)",
            description: "Returns the multiple n·P for an integer n. It is an error if a coordinate \
                would have more than two million digits.",
            example: "SELECT multiply_point('[0,0,1,-1,0]', 8, '[0,0]')",
        },
        &[Curve, Exact, Point],
        |_| DataType::Utf8,
        |columns, context| {
            let multiple = |row: &[&str]| group(row[0])?.multiply(&integer(row[1])?, &row[2].parse()?);
            point_column(map_rows(columns, context, multiple)?)
        },
    ),
    Function::costly(
        Entry {
            usage: "map_point(from, to, P)",
            description: "Moves a point from one model of a curve to another. Of the two \
                isomorphisms, it takes the one with u > 0 in x = u²x′ + r, y = u³y′ + su²x′ + t. \
                Given a list of points, it returns a list.",
            example: "SELECT map_point('[0,0,1,-1,0]', '[-16,16]', '[0,0]')",
        },
        &[Curve, Curve, Points],
        |_| DataType::Utf8,
        |columns, context| {
            let moved = |row: &[&str]| {
                let [from, to] = [group(row[0])?, group(row[1])?];
                match (row[2].parse(), row[2].parse()) {
                    (Err(_), Ok(points)) => Ok(from.map_points(&to, &points)?.to_string()),
                    (point, _) => Ok(from.map_point(&to, point?)?.to_string()),
                }
            };
            point_column(map_rows(columns, context, moved)?)
        },
    ),
    Function::costly(
        Entry {
            usage: "torsion_points(curve)",
            description: "Returns all the rational points of finite order, starting with the point \
                at infinity, `[0]`.",
            example: "SELECT torsion_points('[0,-1,1,-10,-20]')",
        },
        &[Curve],
        |_| DataType::Utf8,
        |columns, context| {
            Ok(text_column(map_rows(columns, context, |row| Ok(group(row[0])?.torsion_points()))?))
        },
    ),
    Function::costly(
        Entry {
            usage: "canonical_height(curve, P)",
            description: "Returns the canonical height of a point, normalised as in the LMFDB and \
                PARI. Its relative error is below 10^-12, and it is exactly 0 for a torsion point. \
                It needs no factoring.",
            example: "SELECT round(canonical_height('[0,0,1,-1,0]', '[0,0]'), 12) AS height",
        },
        &[Curve, Point],
        |_| DataType::Float64,
        |columns, context| {
            let height = |row: &[&str]| group(row[0])?.canonical_height(&row[1].parse()?);
            Ok(Arc::new(Float64Array::from(map_rows(columns, context, height)?)))
        },
    ),
    Function::costly(
        Entry {
            usage: "regulator(curve [, points])",
            description: "Returns the determinant of the height pairing of the points. It is exactly \
                0 if they are dependent, and 1 if the list is empty. It is the regulator of the \
                curve only if the points generate E(Q) modulo torsion. Without `points`, it takes \
                `generators(curve)`, so the rank must be proven.",
            example: "SELECT round(regulator('[0,1,1,-2,0]', '[[0,0],[1,0]]'), 10) AS regulator",
        },
        &[Curve, Points],
        |_| DataType::Float64,
        |columns, context| {
            if columns.len() == 1 {
                return descent::regulator(columns, context);
            }
            let regulator = |row: &[&str]| group(row[0])?.regulator(&row[1].parse()?, &*context.monitor);
            Ok(Arc::new(Float64Array::from(map_rows(columns, context, regulator)?)))
        },
    )
    .requiring(1),
    Function::costly(
        Entry {
            usage: "points_rank(curve, points)",
            description: "Returns the rank of the group that the points generate, which is a lower \
                bound on the rank of E(Q). The result is [proven](points.md#independence), and needs \
                no factoring.",
            example: "SELECT points_rank('[0,1,1,-2,0]', '[[0,0],[1,0],[-2,-1]]')",
        },
        &[Curve, Points],
        |_| DataType::Int64,
        |columns, context| {
            let rank = |row: &[&str]| {
                Ok(group(row[0])?.rank(&row[1].parse()?, &*context.monitor)? as i64)
            };
            Ok(bigint_column(map_rows(columns, context, rank)?))
        },
    ),
    Function::costly(
        Entry {
            usage: "saturate(curve, points [, max_prime])",
            description: "Given independent points, returns a basis modulo torsion of all the points \
                that have a multiple in their span. It [saturates](points.md#saturation) them at the \
                primes up to a proven bound on the index. If that bound is above `max_prime`, it \
                stops there and gives a warning. `max_prime` is 1000 by default, and at most 10,000.",
            example: "SELECT saturate('[0,0,1,-1,0]', '[[6,14]]')",
        },
        &[Curve, Points, Integer],
        |_| DataType::Utf8,
        saturate,
    )
    .requiring(2),
    Function::costly(
        Entry {
            usage: "analytic_sha(curve [, points])",
            description: "Returns the order of the Tate–Shafarevich group that the formula of Birch \
                and Swinnerton-Dyer [gives](points.md#the-order-of-sha), without rounding it. The \
                rank of the points must be the analytic rank. Without `points`, it uses the stored \
                generators of an LMFDB curve, or else searches for points of small height.",
            example: "SELECT round(analytic_sha('[0,-1,1,-929,-10595]'), 6) AS sha",
        },
        &[Curve, Points],
        |_| DataType::Float64,
        analytic_sha,
    )
    .requiring(1),
    Function {
        reads: &[Dependency::Labels],
        ..Function::costly(
            Entry {
                usage: "lmfdb_generators(curve)",
                description: "Returns the generators of E(Q) modulo torsion that `mordell load lmfdb` \
                    has stored, on the model that you give. It returns NULL if none are stored for \
                    the curve, and an empty list for a stored curve of rank 0.",
                example: "SELECT lmfdb_generators('[0,0,1,-1,0]') IS NULL AS is_unknown",
            },
            &[Curve],
            |_| DataType::Utf8,
            |columns, context| Ok(text_column(labels::stored_generators(&columns[0], context)?)),
        )
    },
];

/// Reads a model, and returns its group of points.
pub(super) fn group(curve: &str) -> mordell_arith::Result<PointGroup> {
    PointGroup::new(curve.parse()?)
}

/// Returns a column of points as text. It fails if they are too long for one Arrow array.
pub(crate) fn point_column(points: Vec<Option<impl ToString>>) -> Result<ArrayRef> {
    let texts: Vec<_> = points.into_iter().map(|point| Some(point?.to_string())).collect();
    if texts.iter().flatten().map(String::len).sum::<usize>() > i32::MAX as usize {
        return exec_err!(
            "the points of one batch of rows have more than 2 GB of digits; use fewer rows"
        );
    }
    Ok(Arc::new(StringArray::from(texts)))
}

fn saturate(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let saturate = |row: &[&str]| {
        let too_large = || Error::BadSaturationLimit(excerpt(row[2]));
        let limit = row.get(2).map(|text| integer(text)?.to_i128().ok_or_else(too_large));
        saturated(&group(row[0])?, &row[1].parse()?, limit.transpose()?, context)
    };
    point_column(map_rows(columns, context, saturate)?)
}

/// Saturates points at the primes up to `limit`, and warns if that may not be enough.
pub(super) fn saturated(
    group: &PointGroup,
    points: &PointList,
    limit: Option<i128>,
    context: &Context,
) -> mordell_arith::Result<PointList> {
    let limit = SaturationLimit::new(limit.unwrap_or(DEFAULT_SATURATION_LIMIT))?;
    let saturation = group.saturate(points, limit, &*context.monitor)?;
    if !saturation.is_proven {
        let reason = match saturation.index_bound.is_finite() {
            true => "the proven bound on their index is larger",
            false => "no bound on their index is known without factoring the discriminant",
        };
        context.monitor.warn(format!(
            "some points are saturated only at the primes up to {}, because {reason}",
            limit.get()
        ));
    }
    Ok(saturation.points)
}

fn analytic_sha(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let read =
        |row: &[&str]| Ok((group(row[0])?, row.get(1).map(|text| text.parse()).transpose()?));
    let mut rows = map_rows(columns, context, read)?;
    if let [curves] = columns {
        let stored = labels::stored_generators(curves, context)?;
        rows = rows.into_iter().zip(stored).map(|(row, points)| Some((row?.0, points))).collect();
    }
    let is_known: Vec<bool> = rows.iter().map(Option::is_some).collect();
    let known: Vec<_> = rows.into_iter().flatten().collect();
    let mut orders =
        context.engine.analytic_sha(&known, &*context.monitor).map_err(external)?.into_iter();
    Ok(Arc::new(Float64Array::from_iter(is_known.into_iter().map(|is| is.then(|| orders.next())?))))
}
