//! The table function `train`, which fits a model to the rows of its input and stores it.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::logical_expr::LogicalPlan;
use mordell_learn::{
    Examples, Features, Folds, ProgressCallback, Recipe, Trained, TrainingOptions,
};

use super::options::ModelOptions;
use super::rows::{LabelledRows, RowLayout, Target};
use super::scores::{counts, floats};
use super::store::{Definition, TableVersions, new_name, store, table_versions};
use super::traces::{StreamedTraces, TRACES_FEATURE};
use super::{batch, compute};
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::tables::TableFunction;
use crate::tables::arguments::Arguments;
use crate::{Entry, external};

pub(in crate::tables) const TRAIN: TableFunction = TableFunction {
    entry: Entry {
        usage: "train(name, input, option => value, …)",
        description: "Trains a model on the rows of the input, and stores it as `name`, replacing \
            any model of that name. The result is one row, with the columns `model`, \
            `training_rows`, `validation_rows` and `validation_mcc`, or `validation_r2` for a \
            regression. With the option `folds` there is a row for each `fold`. \
            [Models](models.md) describes the options.",
        example: "SELECT model, training_rows FROM train('m',\n    \
            (SELECT *, analytic_rank(curve) AS rank FROM height_curves(1e5)),\n    \
            features => ['ln(conductor)', 's0(curve, [100, 1000])'], validation => 0)",
    },
    positional: &["name", "input"],
    options: &[
        ("label", "'rank'"),
        ("features", "none"),
        ("kind", "'mlp'"),
        ("task", "'classification'"),
        ("hidden", "[128, 128, 128, 128]"),
        ("epochs", "10"),
        ("batch_size", "chosen from the number of rows"),
        ("learning_rate", "0.003"),
        ("weight_decay", "0.01"),
        ("validation", "0.1"),
        ("group", "none"),
        ("folds", "none"),
        ("parity", "found from the features"),
        ("seed", "0"),
        ("device", "'cpu'"),
        ("conductor_dependent", "false"),
        ("bound", "none"),
        ("channels", "32"),
        ("kernel_size", "9"),
        ("scaling", "'sqrt'"),
    ],
    reads: &[],
    plan: |arguments| {
        let (training, input) = Training::plan(arguments)?;
        let folds = arguments.optional("folds")?;
        folds.map(Folds::check_count).transpose().map_err(external)?;
        let operator = Train { training, folds };
        let schema = operator.summary(&[])?.schema().try_into()?;
        Ok(OperatorNode::plan(operator, input, schema))
    },
};

/// The steps that `train` and `tune` share: collecting labelled rows, and storing the model.
#[derive(Debug)]
pub(super) struct Training {
    pub name: String,
    options: ModelOptions,
    layout: RowLayout,
    /// The index among the features of the root number that the option `parity` asks for.
    root_number: Option<usize>,
    tables: TableVersions,
}

impl Training {
    /// Reads the arguments, and returns the training with the plan of its rows.
    pub fn plan(arguments: &mut Arguments) -> Result<(Self, LogicalPlan)> {
        let options = ModelOptions::read(arguments)?;
        let mut features =
            options.features.clone().map_or_else(|| arguments.required("features"), Ok)?;
        let name = new_name(arguments)?;
        let input = arguments.input()?;
        let target = Target::read(arguments, &input)?;
        let root_number = options.add_root_number(&mut features, &input);
        let (layout, input) = RowLayout::plan(arguments, input, target, features, options.traces)?;
        let tables = table_versions(&input, &arguments.context()?)?;
        Ok((Self { name, options, layout, root_number, tables }, input))
    }

    pub fn is_regression(&self) -> bool {
        self.layout.target.is_regression()
    }

    /// Collects the input's rows, calls `learn` to train a model on them, and stores the model.
    /// `learn` also returns the options that it used, and a result for the caller.
    pub async fn run<T: Send + 'static>(
        &self,
        OperatorInput { input, context, pool, .. }: OperatorInput,
        learn: impl FnOnce(
            &Recipe,
            Examples,
            ProgressCallback,
        ) -> mordell_learn::Result<(Trained, TrainingOptions, T)>
        + Send
        + 'static,
    ) -> Result<T> {
        let activity = format!("training {}", self.name);
        let memory = MemoryConsumer::new(&activity).register(&pool);
        if let (Some(traces), Some(batch_size)) =
            (self.options.traces, self.options.recipe.options.batch_size)
        {
            memory.try_grow(traces.working_bytes(batch_size, context.pass_bytes)?)?;
        }
        let LabelledRows { matrix, mut features, targets, groups, curves } =
            self.layout.collect(input, &memory, None).await?;
        let source: Box<dyn Features + Send> = match self.options.traces {
            None => Box::new(matrix),
            Some(inputs) => {
                features.insert(
                    TRACES_FEATURE,
                    (inputs.features().remove(TRACES_FEATURE), inputs.prime_count()),
                );
                Box::new(StreamedTraces {
                    inputs,
                    context: context.clone(),
                    stored: matrix,
                    curves,
                })
            }
        };
        let recipe =
            self.options.recipe_for(features.iter().map(|(_, width)| *width), self.root_number);
        let work = move |progress: ProgressCallback| {
            learn(
                &recipe,
                Examples { features: &*source, targets: &targets, groups: groups.as_deref() },
                progress,
            )
        };
        let (trained, descent, result) = compute(&context, activity, work).await?;

        let mut options = self.options.record_with(&descent);
        if self.is_regression() {
            options["task"] = "regression".into();
        }
        if let Some(group) = &self.layout.group {
            options["group"] = group.as_str().into();
        }
        let definition = Definition {
            kind: self.options.kind.clone(),
            label: self.layout.target.sql.clone(),
            features,
            options,
        };
        store(&context, &self.name, definition, &trained, self.tables.clone()).await?;
        Ok(result)
    }
}

/// The operator that trains and stores a model, after cross-validating it if there are `folds`.
#[derive(Debug)]
struct Train {
    training: Training,
    folds: Option<usize>,
}

/// One row of the result: the numbers of training rows and of rows held out, and the score there.
type Summary = (u64, u64, Option<f64>);

impl fmt::Display for Train {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "model={}, kind={}", self.training.name, self.training.options.kind)
    }
}

impl Operator for Train {
    fn name(&self) -> &'static str {
        "Train"
    }

    fn run(self: Arc<Self>, run: OperatorInput) -> Batches {
        let count = self.folds;
        let learn = move |recipe: &Recipe, examples: Examples, progress: ProgressCallback| {
            let runs_before = count.unwrap_or(0) as f64;
            let folds =
                count.map(|count| Folds::new(examples, count, recipe.options.seed)).transpose()?;
            let folds = folds.map(|folds| {
                folds.cross_validate(recipe, examples, &|done| {
                    progress(done * runs_before / (runs_before + 1.0))
                })
            });
            let folds = folds.transpose()?;
            let trained = recipe
                .train(examples, &|done| progress((runs_before + done) / (runs_before + 1.0)))?;
            let report = &trained.report;
            let rows: Vec<Summary> = match folds {
                Some(folds) => folds
                    .iter()
                    .map(|fold| (fold.training_rows, fold.scores.rows(), fold.scores.main()))
                    .collect(),
                None => {
                    vec![(report.training_rows, report.validation_rows, report.validation_score)]
                }
            };
            Ok((trained, recipe.options.clone(), rows))
        };
        one_batch(async move { self.summary(&self.training.run(run, learn).await?) })
    }
}

impl Train {
    fn summary(&self, rows: &[Summary]) -> Result<RecordBatch> {
        let names: ArrayRef =
            Arc::new(StringArray::from(vec![self.training.name.as_str(); rows.len()]));
        let mut columns = vec![("model", names)];
        columns.extend(self.folds.map(|_| ("fold", counts(1..=rows.len() as u64))));
        columns.extend([
            ("training_rows", counts(rows.iter().map(|&(training, ..)| training))),
            ("validation_rows", counts(rows.iter().map(|&(_, held_out, _)| held_out))),
            (
                score_column(self.training.is_regression()),
                floats(rows.iter().map(|&(.., score)| score)),
            ),
        ]);
        batch(columns)
    }
}

/// Returns the name of the column with the score on the rows held out.
pub(super) fn score_column(is_regression: bool) -> &'static str {
    if is_regression { "validation_r2" } else { "validation_mcc" }
}
