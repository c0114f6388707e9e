//! The table function `importance`, which measures how much a model relies on each feature.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryConsumer;
use mordell_learn::{Importance, Model, ProgressCallback};

use super::rows::{RowLayout, Target};
use super::scores::floats;
use super::{batch, compute, features};
use crate::Entry;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::tables::TableFunction;

const DEFAULT_REPEATS: usize = 5;

pub(in crate::tables) const IMPORTANCE: TableFunction = TableFunction {
    entry: Entry {
        usage: "importance(model, input [, repeats => 5, seed => 0, label => 'expr'])",
        description: "Shuffles each of a stored model's features among the rows of the input, and \
            measures how much of its score the model loses. The result has a row for each \
            `feature`. `importance` is the mean loss over the shuffles, `deviation` is its standard \
            deviation, and `score` is the unshuffled MCC, or R² for a regression. \
            [Experiments](experiments.md#the-importance-of-a-feature) says how to read them.",
        example: "SELECT feature FROM importance('m', (SELECT *, analytic_rank(curve) AS rank FROM height_curves(1e4)))\n\
            ORDER BY importance DESC",
    },
    positional: &["model", "input"],
    options: &[("repeats", "5"), ("seed", "0"), ("label", "the model's")],
    reads: &[],
    plan: |arguments| {
        let name: String = arguments.required("model")?;
        let context = arguments.context()?;
        let (entry, model) = context.model(&name)?;
        let input = arguments.input()?;
        let label = arguments.optional("label")?.unwrap_or_else(|| entry.label.clone());
        let target = Target::of_model(arguments, &input, &label, model.labels())?;
        let sql = entry.features.iter().map(|(sql, _)| sql.clone()).collect();
        let (layout, input) = RowLayout::plan(arguments, input, target, sql, None)?;
        let operator = Shuffling {
            model,
            features: entry.features.clone(),
            layout,
            repeats: arguments.optional("repeats")?.unwrap_or(DEFAULT_REPEATS),
            seed: arguments.optional::<usize>("seed")?.unwrap_or(0) as u64,
        };
        Ok(OperatorNode::plan(operator, input, rows(&[], &[])?.schema().try_into()?))
    },
};

/// The operator that scores a model with each feature shuffled.
#[derive(Debug)]
struct Shuffling {
    model: Arc<Model>,
    /// The SQL and the width of each of the model's features.
    features: Vec<(String, usize)>,
    layout: RowLayout,
    repeats: usize,
    seed: u64,
}

impl fmt::Display for Shuffling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "repeats={}", self.repeats)
    }
}

impl Operator for Shuffling {
    fn name(&self) -> &'static str {
        "Importance"
    }

    fn run(self: Arc<Self>, OperatorInput { input, context, pool, .. }: OperatorInput) -> Batches {
        one_batch(async move {
            let memory = MemoryConsumer::new("importance").register(&pool);
            let found = self.layout.collect(input, &memory, Some(&self.model)).await?;
            features::check_widths(&self.features, &found.features, self.model.width())?;
            let operator = Arc::clone(&self);
            let work = move |progress: ProgressCallback| {
                let ranges = features::ranges(&found.features);
                operator.model.importance(
                    &found.matrix,
                    &found.targets,
                    &ranges,
                    operator.repeats,
                    operator.seed,
                    progress,
                )
            };
            rows(&self.features, &compute(&context, "shuffling features".into(), work).await?)
        })
    }
}

fn rows(features: &[(String, usize)], importances: &[Importance]) -> Result<RecordBatch> {
    let mean = |losses: &[f64]| {
        (!losses.is_empty()).then(|| losses.iter().sum::<f64>() / losses.len() as f64)
    };
    let deviation = |losses: &[f64]| {
        let mean = mean(losses).filter(|_| losses.len() > 1)?;
        let squares: f64 = losses.iter().map(|loss| (loss - mean).powi(2)).sum();
        Some((squares / (losses.len() - 1) as f64).sqrt())
    };
    let names: ArrayRef =
        Arc::new(StringArray::from_iter_values(features.iter().map(|(sql, _)| sql)));
    batch([
        ("feature", names),
        ("importance", floats(importances.iter().map(|found| mean(&found.losses)))),
        ("deviation", floats(importances.iter().map(|found| deviation(&found.losses)))),
        ("score", floats(importances.iter().map(|found| found.score))),
    ])
}
