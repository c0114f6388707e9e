//! The table function `tune`, which searches for a network's hyperparameters and stores the best.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, ListArray, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use mordell_learn::{Examples, Model, ProgressCallback, TrainingOptions, Trial};

use super::TableFunction;
use super::training_spec::{TrainedModel, TrainingSpec, training_options};
use crate::Entry;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};

/// The default number of networks to try. Each round keeps the best third, so it is a power of 3.
const DEFAULT_TRIALS: usize = 27;

pub(super) const TUNE: TableFunction = TableFunction {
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
    options: &["label", "features", "trials", "epochs", "batch_size", "validation", "seed"],
    reads: &[],
    plan: |arguments| {
        let features = arguments.required("features")?;
        let (spec, input) = TrainingSpec::plan(arguments, "mlp", features)?;
        let trials = arguments.optional("trials")?.unwrap_or(DEFAULT_TRIALS);
        let operator =
            Tune { spec, trials, base: training_options(arguments, TrainingOptions::default())? };
        Ok(OperatorNode::plan(operator, input, rows(&[])?.schema().try_into()?))
    },
};

/// The operator that runs the trials. Its input has the label and then the features.
#[derive(Debug)]
struct Tune {
    spec: TrainingSpec,
    trials: usize,
    /// The settings from which each trial starts.
    base: TrainingOptions,
}

impl fmt::Display for Tune {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "model={}, trials={}", self.spec.name, self.trials)
    }
}

impl Operator for Tune {
    fn name(&self) -> &'static str {
        "Tune"
    }

    fn run(self: Arc<Self>, run: OperatorInput) -> Batches {
        one_batch(async move {
            let base = self.base.clone();
            let count = self.trials;
            let learn = move |examples: &Examples, progress: ProgressCallback| {
                let (model, trials) = Model::tune(examples, &base, count, progress)?;
                Ok((
                    TrainedModel {
                        model,
                        training: base,
                        options: serde_json::json!(trials[0].options),
                        report: trials[0].report.clone(),
                    },
                    trials,
                ))
            };
            rows(&self.spec.run(run, learn).await?)
        })
    }
}

/// Returns a row for each trial. The trials must be sorted with the best first.
fn rows(trials: &[Trial]) -> Result<RecordBatch> {
    let floats = |cell: fn(&Trial) -> Option<f64>| {
        Arc::new(Float64Array::from_iter(trials.iter().map(cell)))
    };
    let counts =
        |cell: fn(&Trial) -> i64| Arc::new(Int64Array::from_iter_values(trials.iter().map(cell)));
    let widths = trials
        .iter()
        .map(|trial| Some(trial.options.hidden.iter().map(|&width| Some(width as i64))));
    let columns: [(_, ArrayRef); 7] = [
        ("place", Arc::new(Int64Array::from_iter_values(1..=trials.len() as i64))),
        ("hidden", Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(widths))),
        ("learning_rate", floats(|trial| Some(trial.options.learning_rate))),
        ("weight_decay", floats(|trial| Some(trial.options.weight_decay))),
        ("round", counts(|trial| trial.round.into())),
        ("training_rows", counts(|trial| trial.report.training_rows as i64)),
        ("validation_mcc", floats(|trial| trial.report.validation_mcc)),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(
        columns.map(|(name, column)| (name, column, true)),
    )?)
}
