//! The table functions `regions` and `learned_weights`, which list the parameters of a model.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float32Array, Float64Array, Int64Array, RecordBatch};
use datafusion::catalog::MemTable;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;

use crate::Entry;
use crate::classes::LabelType;
use crate::scalar::learned::weights;
use crate::tables::{TableFunction, scan};

pub(in crate::tables) const REGIONS: TableFunction = TableFunction {
    entry: Entry {
        usage: "regions(model)",
        description: "Lists the rectangles of a stored model of kind \
            [`'rectangles'`](models.md#rectangles), numbered in the column `region`. Let x and y \
            be the model's features. The model predicts the `rank` of the first rectangle for \
            which `x_from` ≤ x < `x_to` and `y_from` ≤ y < `y_to`. A limit of NULL means that the \
            rectangle is unbounded on that side.",
        example: "SELECT model FROM train('cut', (SELECT p, p / 50 AS rank FROM primes(100)),\n    \
            kind => 'rectangles', features => ['p'], validation => 0);\nSELECT * FROM regions('cut')",
    },
    positional: &["model"],
    options: &[],
    reads: &[],
    plan: |arguments| {
        let name: String = arguments.required("model")?;
        let (_, model) = arguments.context()?.model(&name)?;
        let Some(regions) = model.regions() else {
            return plan_err!("the model {name} is not of kind 'rectangles'");
        };
        let edge = |feature, side: usize| {
            Arc::new(Float32Array::from_iter(
                regions.iter().map(|region| region.limits(feature)[side]),
            ))
        };
        let labels = regions.iter().map(|region| &model.labels()[usize::from(region.label)]);
        let columns: [(_, ArrayRef); 6] = [
            ("region", Arc::new(Int64Array::from_iter_values(1..=regions.len() as i64))),
            ("rank", LabelType::of_labels(model.labels()).column(labels)),
            ("x_from", edge(0, 0)),
            ("x_to", edge(0, 1)),
            ("y_from", edge(1, 0)),
            ("y_to", edge(1, 1)),
        ];
        table("regions", RecordBatch::try_from_iter(columns)?)
    },
};

pub(in crate::tables) const LEARNED_WEIGHTS: TableFunction = TableFunction {
    entry: Entry {
        usage: "learned_weights(model [, conductor])",
        description: "Lists the weights of a stored model of kind \
            [`'learned_sum'`](models.md#learned-sums). There is a row for each prime below 10^5, \
            with the columns `p` and `w_p`. If the model's weights depend on the conductor, you \
            must give the `conductor` at which to evaluate them.",
        example: "SELECT count(w_p), max(p) FROM learned_weights('opt')",
    },
    positional: &["model", "conductor"],
    options: &[],
    reads: &[],
    plan: |arguments| {
        let name: String = arguments.required("model")?;
        let (_, model) = arguments.context()?.model(&name)?;
        let weights = weights(&name, &model)?;
        let conductor = match arguments.optional::<f64>("conductor")? {
            Some(conductor) if conductor >= 1.0 => conductor,
            None if !weights.depends_on_size() => 1.0,
            _ => {
                return plan_err!("give a conductor of at least 1: learned_weights('{name}', 1e8)");
            }
        };
        let (primes, values): (Vec<u32>, Vec<f64>) =
            mordell_arith::quantities::interpolate(&weights.at(conductor.log10() as f32)).unzip();
        let primes: ArrayRef =
            Arc::new(Int64Array::from_iter_values(primes.into_iter().map(i64::from)));
        table(
            "learned_weights",
            RecordBatch::try_from_iter([
                ("p", primes),
                ("w_p", Arc::new(Float64Array::from(values))),
            ])?,
        )
    },
};

/// Returns a plan that scans one batch in memory.
fn table(name: &str, rows: RecordBatch) -> Result<LogicalPlan> {
    scan(name, MemTable::try_new(rows.schema(), vec![vec![rows]])?)
}
