//! The table function `tune`, which searches for a network's hyperparameters and stores the best.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListArray, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use mordell_learn::{Examples, ProgressCallback, Recipe, Trial};

use super::batch;
use super::scores::{counts, floats};
use super::train::{Training, score_column};
use crate::Entry;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::tables::TableFunction;

/// The default number of networks to try. Each round keeps the best third, so it is a power of 3.
const DEFAULT_TRIALS: usize = 27;

pub(in crate::tables) const TUNE: TableFunction = TableFunction {
    entry: Entry {
        usage: "tune(name, input, option => value, …)",
        description: "Trains neural networks with several shapes, learning rates and weight \
            decays, and stores the best one as the model `name`. The result has a row for each \
            network that was tried, with the best first. [Tuning](models.md#tuning) describes the \
            options.",
        example: "SELECT place, round FROM tune('best', (SELECT p, p / 500 AS rank FROM primes(1000)),\n    \
            features => ['p'], trials => 3, epochs => 1)",
    },
    positional: &["name", "input"],
    options: &[
        ("label", "'rank'"),
        ("features", "none"),
        ("task", "'classification'"),
        ("trials", "27"),
        ("epochs", "10"),
        ("batch_size", "chosen from the number of rows"),
        ("validation", "0.1"),
        ("group", "none"),
        ("parity", "found from the features"),
        ("seed", "0"),
        ("device", "'cpu'"),
    ],
    reads: &[],
    plan: |arguments| {
        let (training, input) = Training::plan(arguments)?;
        let operator =
            Tune { training, trials: arguments.optional("trials")?.unwrap_or(DEFAULT_TRIALS) };
        let schema = operator.rows(&[])?.schema().try_into()?;
        Ok(OperatorNode::plan(operator, input, schema))
    },
};

/// The operator that runs the trials.
#[derive(Debug)]
struct Tune {
    training: Training,
    trials: usize,
}

impl fmt::Display for Tune {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "model={}, trials={}", self.training.name, self.trials)
    }
}

impl Operator for Tune {
    fn name(&self) -> &'static str {
        "Tune"
    }

    fn run(self: Arc<Self>, run: OperatorInput) -> Batches {
        let count = self.trials;
        let learn = move |recipe: &Recipe, examples: Examples, progress: ProgressCallback| {
            let (trained, trials) = recipe.tune(examples, count, progress)?;
            Ok((trained, trials[0].options.clone(), trials))
        };
        one_batch(async move { self.rows(&self.training.run(run, learn).await?) })
    }
}

impl Tune {
    /// Returns a row for each trial. The trials must be sorted with the best first.
    fn rows(&self, trials: &[Trial]) -> Result<RecordBatch> {
        let widths = trials
            .iter()
            .map(|trial| Some(trial.options.hidden.iter().map(|&width| Some(width as i64))));
        let widths: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(widths));
        batch([
            ("place", counts(1..=trials.len() as u64)),
            ("hidden", widths),
            ("learning_rate", floats(trials.iter().map(|trial| Some(trial.options.learning_rate)))),
            ("weight_decay", floats(trials.iter().map(|trial| Some(trial.options.weight_decay)))),
            ("round", counts(trials.iter().map(|trial| trial.round.into()))),
            ("training_rows", counts(trials.iter().map(|trial| trial.report.training_rows))),
            (
                score_column(self.training.is_regression()),
                floats(trials.iter().map(|trial| trial.report.validation_score)),
            ),
        ])
    }
}
