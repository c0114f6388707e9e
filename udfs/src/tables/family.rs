//! `family`: the members of a one-parameter family, computed as they are read.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::common::{Result, plan_err};
use mordell_arith::{Family, Fractions, Member, Progress};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::arguments::Arguments;
use super::generated::{Generated, GeneratedBatches, Recipe, Share};
use super::{TableFunction, scan};
use crate::values::Whole;
use crate::{Entry, Task, external};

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
    reads: &[],
    plan: |arguments| {
        let terms = FamilyArguments::read(arguments)?;
        let (_, fractions) = terms.check()?;
        let (schema, most_rows) = (rows(&[], &fractions)?.schema(), fractions.pairs());
        scan("family", Generated { recipe: Recipe::Family(terms), schema, most_rows })
    },
};

/// A family and its values of t, as they were given.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FamilyArguments {
    coefficients: String,
    numerators: [i128; 2],
    denominators: [i128; 2],
}

impl FamilyArguments {
    pub(super) fn read(arguments: &mut Arguments) -> Result<Self> {
        let ends = |name: &str, found: Vec<Whole>| match found[..] {
            [Ok(low), Ok(high)] => Ok([low, high]),
            _ => plan_err!("{name} must be two whole numbers, [low, high]"),
        };
        let coefficients = arguments.required("coefficients")?;
        let numerators = ends("numerators", arguments.required("numerators")?)?;
        let denominators = arguments.optional("denominators")?.unwrap_or(vec![Ok(1); 2]);
        Ok(Self { coefficients, numerators, denominators: ends("denominators", denominators)? })
    }

    pub(super) fn check(&self) -> Result<(Family, Fractions)> {
        let family = self.coefficients.parse().map_err(external)?;
        Ok((family, Fractions::new(self.numerators, self.denominators).map_err(external)?))
    }
}

pub(super) fn share(
    terms: &FamilyArguments,
    share: Share,
    task: Arc<Task>,
) -> Result<GeneratedBatches> {
    let (family, fractions) = terms.check()?;
    let Range { start: first, end } = share.of(0..fractions.pairs());
    let mut next = first;
    task.expect(end - first);
    Ok(Box::new(std::iter::from_fn(move || {
        let start = next;
        next = end.min(start + (start - first).clamp(BATCH_PAIRS.0, BATCH_PAIRS.1));
        let values: Vec<_> = fractions.among(start..next).collect();
        let member = |&t| if task.cancelled() { None } else { family.member(t) };
        let members: Vec<Member> = values.par_iter().filter_map(member).collect();
        task.advance((next - start) as f64);
        (start < end)
            .then(|| task.check().map_err(external).and_then(|()| rows(&members, &fractions)))
    })))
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
