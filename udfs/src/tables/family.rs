//! `family`: the members of a one-parameter family, computed as they are read.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::{Result, plan_err};
use mordell_arith::{Family, Fractions, Member, Watch};
use rayon::prelude::*;

use super::arguments::Arguments;
use super::generated::Partition;
use super::{TableFunction, scan};
use crate::values::Whole;
use crate::{Entry, external};

/// The first batch is small, for a LIMIT on a family with huge coefficients.
const BATCH_PAIRS: (u64, u64) = (64, 8192);

pub(super) const FAMILY: TableFunction = TableFunction {
    entry: Entry {
        usage: "family(coefficients, numerators => [low, high] [, denominators => [low, high]])",
        description: "The members of a [family](search.md) whose a-invariants are rational functions of t, for \
            each t in lowest terms within the ranges. The columns are `t`, `numerator`, `denominator` and \
            `curve`. Singular members and poles are left out.",
        example: "SELECT t, curve FROM family('[1 - t, -t, -t, 0, 0]', numerators => [0, 2], denominators => [1, 2])",
    },
    positional: &["coefficients", "numerators", "denominators"],
    options: &[],
    plan: |arguments| {
        let (given, monitor) = (Arc::new(read(arguments)?), arguments.context()?.monitor);
        let schema = rows(&[], &given.1)?.schema();
        let partition = Partition::new(&schema, move |_| {
            let (given, pairs) = (Arc::clone(&given), given.1.pairs());
            let (task, mut done) = (monitor.begin("family", pairs), 0);
            Box::new(std::iter::from_fn(move || {
                let (start, (family, fractions)) = (done, &*given);
                done = pairs.min(done + done.clamp(BATCH_PAIRS.0, BATCH_PAIRS.1));
                let values: Vec<_> = fractions.among(start..done).collect();
                let member = |&t| if task.cancelled() { None } else { family.member(t) };
                let members: Vec<Member> = values.par_iter().filter_map(member).collect();
                task.advance((done - start) as f64);
                (start < pairs).then(|| {
                    task.check().map_err(external).and_then(|()| rows(&members, fractions))
                })
            }))
        });
        scan("family", StreamingTable::try_new(schema, vec![partition])?)
    },
};

/// The family and its values of t.
pub(super) fn read(arguments: &mut Arguments) -> Result<(Family, Fractions)> {
    let family = arguments.required::<String>("coefficients")?.parse().map_err(external)?;
    let ends = |name: &str, found: Vec<Whole>| match found[..] {
        [Ok(low), Ok(high)] => Ok([low, high]),
        _ => plan_err!("{name} must be two whole numbers, [low, high]"),
    };
    let numerators = ends("numerators", arguments.required("numerators")?)?;
    let denominators =
        ends("denominators", arguments.optional("denominators")?.unwrap_or(vec![Ok(1); 2]))?;
    Ok((family, Fractions::new(numerators, denominators).map_err(external)?))
}

/// `t` is a number if every t is an integer, and else exact text.
pub(super) fn rows(members: &[Member], fractions: &Fractions) -> Result<RecordBatch> {
    let numbers = |cell: fn(&Member) -> i64| {
        Arc::new(Int64Array::from_iter_values(members.iter().map(cell))) as ArrayRef
    };
    let texts = |cell: fn(&Member) -> String| {
        Arc::new(StringArray::from(members.par_iter().map(cell).collect::<Vec<_>>())) as ArrayRef
    };
    let numerators = numbers(|member| member.t.numerator);
    Ok(RecordBatch::try_from_iter([
        (
            "t",
            if fractions.are_integers() {
                Arc::clone(&numerators)
            } else {
                texts(|member| member.t.to_string())
            },
        ),
        ("numerator", numerators),
        ("denominator", numbers(|member| member.t.denominator)),
        ("curve", texts(|member| member.model.to_string())),
    ])?)
}
