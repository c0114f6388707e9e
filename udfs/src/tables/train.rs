//! The table function `train`, which fits a model to the rows of its input and stores it.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use mordell_arith::quantities::KNOTS;
use mordell_learn::{Examples, Model, ProgressCallback, TrainingOptions};
use serde_json::json;

use super::TableFunction;
use super::arguments::Arguments;
use super::training_spec::{TrainedModel, TrainingSpec, training_options};
use crate::Entry;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};

pub(super) const TRAIN: TableFunction = TableFunction {
    entry: Entry {
        usage: "train(name, input, option => value, …)",
        description: "Trains a classifier on the rows of the input, and stores it as the model \
            `name`, replacing any model of that name. The result is one row, with the columns \
            `model`, `training_rows`, `validation_rows` and `validation_mcc`. [Models](models.md) \
            describes the options.",
        example: "SELECT model, training_rows FROM train('m',\n    \
            (SELECT *, analytic_rank(curve) AS rank FROM height_curves(1e5)),\n    \
            features => ['ln(conductor)', 's0(curve, [100, 1000])'], validation => 0)",
    },
    positional: &["name", "input"],
    options: &[
        "label",
        "features",
        "kind",
        "hidden",
        "epochs",
        "batch_size",
        "learning_rate",
        "weight_decay",
        "validation",
        "seed",
        "conductor_dependent",
    ],
    reads: &[],
    plan,
};

/// The kind of model to train.
#[derive(Debug, Clone, Copy)]
enum Method {
    Mlp,
    Rectangles,
    /// A learned sum, whose weights depend on the conductor if `depends_on_size`.
    LearnedSum {
        depends_on_size: bool,
    },
}

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let kind = arguments.optional("kind")?.unwrap_or_else(|| "mlp".to_owned());
    let (method, inapplicable_options): (_, &[&str]) = match kind.as_str() {
        "mlp" => (Method::Mlp, &["conductor_dependent"]),
        "rectangles" => (
            Method::Rectangles,
            &[
                "conductor_dependent",
                "hidden",
                "epochs",
                "batch_size",
                "learning_rate",
                "weight_decay",
            ],
        ),
        "learned_sum" => (
            Method::LearnedSum {
                depends_on_size: arguments.optional("conductor_dependent")?.unwrap_or(false),
            },
            &["features"],
        ),
        _ => return plan_err!("kind must be 'mlp', 'rectangles' or 'learned_sum', found '{kind}'"),
    };
    if let Some(option) =
        inapplicable_options.iter().find(|&&option| arguments.values.contains_key(option))
    {
        return plan_err!("a model of kind '{kind}' takes no {option}");
    }
    let (features, defaults) = match method {
        Method::LearnedSum { .. } => (
            ["log10(conductor::DOUBLE)", "trace_projections(curve)"].map(String::from).into(),
            TrainingOptions::for_learned_sum(),
        ),
        _ => (arguments.required("features")?, TrainingOptions::default()),
    };
    let (spec, input) = TrainingSpec::plan(arguments, &kind, features)?;
    let operator = Train { spec, method, options: training_options(arguments, defaults)? };
    Ok(OperatorNode::plan(operator, input, summary_schema().try_into()?))
}

/// Returns the schema of the one row that `train` returns.
fn summary_schema() -> Schema {
    Schema::new(vec![
        Field::new("model", DataType::Utf8, false),
        Field::new("training_rows", DataType::Int64, false),
        Field::new("validation_rows", DataType::Int64, false),
        Field::new("validation_mcc", DataType::Float64, true),
    ])
}

/// The operator that trains and stores a model. Its input has the label and then the features.
#[derive(Debug)]
struct Train {
    spec: TrainingSpec,
    method: Method,
    options: TrainingOptions,
}

impl fmt::Display for Train {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "model={}, kind={}", self.spec.name, self.spec.kind)
    }
}

impl Operator for Train {
    fn name(&self) -> &'static str {
        "Train"
    }

    fn run(self: Arc<Self>, run: OperatorInput) -> Batches {
        one_batch(async move {
            let train = Arc::clone(&self);
            let learn = move |examples: &Examples, progress: ProgressCallback| {
                let learned = train.learn(examples, progress)?;
                let report = learned.report.clone();
                Ok((learned, report))
            };
            let report = self.spec.run(run, learn).await?;
            let summary: [ArrayRef; 4] = [
                Arc::new(StringArray::from(vec![self.spec.name.as_str()])),
                Arc::new(Int64Array::from(vec![report.training_rows as i64])),
                Arc::new(Int64Array::from(vec![report.validation_rows as i64])),
                Arc::new(Float64Array::from(vec![report.validation_mcc])),
            ];
            Ok(RecordBatch::try_new(Arc::new(summary_schema()), summary.into())?)
        })
    }
}

impl Train {
    /// Trains the model, and records the options that apply to its kind.
    fn learn(
        &self,
        examples: &Examples,
        progress: ProgressCallback,
    ) -> mordell_learn::Result<TrainedModel> {
        let mut options = json!(self.options);
        let (model, report) = match self.method {
            Method::Mlp => Model::train_mlp(examples, &self.options, progress)?,
            Method::Rectangles => {
                options =
                    json!({ "validation": self.options.validation, "seed": self.options.seed });
                Model::train_rectangles(examples, &self.options, progress)?
            }
            Method::LearnedSum { depends_on_size } => {
                options["conductor_dependent"] = depends_on_size.into();
                // The k-th of the n primes, from k = 1, has the position −1 + 2k/n.
                let prime_count = (KNOTS[KNOTS.len() - 1] + 1) as f32;
                let positions = KNOTS.map(|index| 2.0 * (index + 1) as f32 / prime_count - 1.0);
                Model::train_learned_sum(
                    examples,
                    &positions,
                    depends_on_size,
                    &self.options,
                    progress,
                )?
            }
        };
        Ok(TrainedModel { model, training: self.options.clone(), options, report })
    }
}
