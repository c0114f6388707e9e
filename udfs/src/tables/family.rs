//! The table function `family`, which computes the members of a one-parameter family on demand.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::common::{Result, plan_err};
use mordell_arith::{Family, Fractions, Member, Progress, Sections};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::arguments::Arguments;
use super::generated::{Generated, GeneratedBatches, Recipe, Share};
use super::{TableFunction, scan};
use crate::scalar::point_column;
use crate::values::ParsedInteger;
use crate::{Entry, Task, external};

/// The number of pairs (numerator, denominator) in the first batch. It is small so that a query
/// with a LIMIT ends quickly even if the family has huge coefficients.
const MIN_BATCH_PAIRS: u64 = 64;

/// The number of pairs to which the later batches grow.
const MAX_BATCH_PAIRS: u64 = 8192;

pub(super) const FAMILY: TableFunction = TableFunction {
    entry: Entry {
        usage: "family(coefficients, numerators => [low, high] [, denominators => [low, high], sections => […]])",
        description: "Lists the members of a [one-parameter family](search.md) whose a-invariants \
            are rational functions of t. There is a row for each fraction t in lowest terms whose \
            numerator and denominator lie in the given ranges, ends included. Without \
            `denominators`, t runs over integers. The columns are `t`, `numerator`, `denominator` \
            and `curve`. A value of t is left out if its curve is singular, or if a coefficient \
            has a pole there. Given the x-coordinates of [`sections`](search.md#sections) as functions \
            of t, it adds the column `points`.",
        example: "SELECT t, curve FROM family('[1 - t, -t, -t, 0, 0]', numerators => [0, 2], denominators => [1, 2])",
    },
    positional: &["coefficients", "numerators", "denominators"],
    options: &[("sections", "none")],
    reads: &[],
    plan: |arguments| {
        let given = FamilyArguments::read(arguments)?;
        let (family, fractions) = given.check()?;
        let schema = rows(&[], &fractions, given.sections(&family)?.as_ref())?.schema();
        let max_rows = fractions.pairs();
        scan("family", Generated { recipe: Recipe::Family(given), schema, max_rows })
    },
};

/// The arguments that define a family and its values of t, in a form that can be sent to a cluster.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FamilyArguments {
    coefficients: String,
    numerators: [i128; 2],
    denominators: [i128; 2],
    sections: Option<Vec<String>>,
}

impl FamilyArguments {
    /// Reads the arguments `coefficients`, `numerators`, `denominators` and `sections`.
    pub(super) fn read(arguments: &mut Arguments) -> Result<Self> {
        let ends = |name: &str, found: Vec<ParsedInteger>| match found[..] {
            [Ok(low), Ok(high)] => Ok([low, high]),
            _ => plan_err!("{name} must be two whole numbers, [low, high]"),
        };
        let coefficients = arguments.required("coefficients")?;
        let numerators = ends("numerators", arguments.required("numerators")?)?;
        let denominators = arguments.optional("denominators")?.unwrap_or(vec![Ok(1); 2]);
        let denominators = ends("denominators", denominators)?;
        Ok(Self {
            coefficients,
            numerators,
            denominators,
            sections: arguments.optional("sections")?,
        })
    }

    /// Parses the family and checks the ranges.
    pub(super) fn check(&self) -> Result<(Family, Fractions)> {
        let family = self.coefficients.parse().map_err(external)?;
        Ok((family, Fractions::new(self.numerators, self.denominators).map_err(external)?))
    }

    /// Parses the sections, if any were given, and checks that they lie on the family.
    pub(super) fn sections(&self, family: &Family) -> Result<Option<Sections>> {
        self.sections.as_ref().map(|it| Sections::new(family, it)).transpose().map_err(external)
    }
}

/// Returns the batches of one share of the family's members.
pub(super) fn share(
    given: &FamilyArguments,
    share: Share,
    task: Arc<Task>,
) -> Result<GeneratedBatches> {
    let (family, fractions) = given.check()?;
    let sections = given.sections(&family)?;
    let Range { start: first, end } = share.of(0..fractions.pairs());
    let mut next = first;
    task.raise_total(end - first);
    Ok(Box::new(std::iter::from_fn(move || {
        let start = next;
        next = end.min(start + (start - first).clamp(MIN_BATCH_PAIRS, MAX_BATCH_PAIRS));
        let values: Vec<_> = fractions.in_lowest_terms(start..next).collect();
        let member = |&t| if task.cancelled() { None } else { family.member(t) };
        let members: Vec<Member> = values.par_iter().filter_map(member).collect();
        task.advance((next - start) as f64);
        (start < end).then(|| {
            task.check()
                .map_err(external)
                .and_then(|()| rows(&members, &fractions, sections.as_ref()))
        })
    })))
}

/// Returns a row for each member. The column `t` is a BIGINT if all the `fractions` are integers,
/// and otherwise text such as `-7/3`.
pub(super) fn rows(
    members: &[Member],
    fractions: &Fractions,
    sections: Option<&Sections>,
) -> Result<RecordBatch> {
    let numbers = |cell: fn(&Member) -> i64| {
        Arc::new(Int64Array::from_iter_values(members.iter().map(cell))) as ArrayRef
    };
    let texts = |cell: fn(&Member) -> String| {
        Arc::new(StringArray::from(members.par_iter().map(cell).collect::<Vec<_>>())) as ArrayRef
    };
    let numerators = numbers(|member| member.t.numerator);
    let points = |sections: &Sections| {
        let lists = members.par_iter().map(|member| sections.points(member).map(Some));
        point_column(lists.collect::<mordell_arith::Result<_>>().map_err(external)?)
    };
    let points = sections.map(points).transpose()?.map(|column| ("points", column));
    let columns = [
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
    ];
    Ok(RecordBatch::try_from_iter(columns.into_iter().chain(points))?)
}
