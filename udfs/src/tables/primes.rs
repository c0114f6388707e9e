//! The table function `primes`, which lists the primes up to a bound.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::common::Result;
use mordell_arith::Bound;

use super::generated::{BATCH_ROWS, Generated, GeneratedBatches, Recipe};
use super::{TableFunction, scan};
use crate::values::bound;
use crate::{Entry, external};

pub(super) const PRIMES: TableFunction = TableFunction {
    entry: Entry {
        usage: "primes(B)",
        description: "Lists the primes p ≤ B, one in each row, in the column `p`.",
        example: "SELECT p, ap('[0,0,1,-1,0]', p) AS a FROM primes(10) ORDER BY p",
    },
    positional: &["B"],
    options: &[],
    reads: &[],
    plan: |arguments| {
        let bound = bound(arguments.required("B")?)?.get();
        // Rosser and Schoenfeld proved that π(x) < 1.25506·x/log x for x > 1.
        let max_rows = (1.25506 * f64::from(bound) / f64::from(bound).ln()) as u64;
        let schema = batch(std::iter::empty())?.schema();
        scan("primes", Generated { recipe: Recipe::Primes(bound), schema, max_rows })
    },
};

/// Returns the primes up to `bound` in batches, in increasing order.
pub(super) fn rows(bound: u32) -> Result<GeneratedBatches> {
    let mut primes = Bound::new(bound.into()).map_err(external)?.primes().peekable();
    Ok(Box::new(std::iter::from_fn(move || {
        primes.peek()?;
        Some(batch(primes.by_ref().take(BATCH_ROWS)))
    })))
}

fn batch(primes: impl Iterator<Item = u32>) -> Result<RecordBatch> {
    let column: ArrayRef = Arc::new(Int64Array::from_iter_values(primes.map(i64::from)));
    Ok(RecordBatch::try_from_iter([("p", column)])?)
}
