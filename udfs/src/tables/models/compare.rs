//! The table function `compare`, which cross-validates several sets of features on the same folds.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::common::{Result, plan_err};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::logical_expr::LogicalPlan;
use mordell_learn::{Examples, Fold, Folds, ProgressCallback, Selection};

use super::options::ModelOptions;
use super::rows::{LabelledRows, RowLayout, Target};
use super::scores::{self, counts};
use super::{batch, compute, features};
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::tables::TableFunction;
use crate::tables::arguments::Arguments;
use crate::{Entry, external};

const DEFAULT_FOLDS: usize = 5;

pub(in crate::tables) const COMPARE: TableFunction = TableFunction {
    entry: Entry {
        usage: "compare(input, feature_sets => [[…], …], option => value, …)",
        description: "Cross-validates a model on each set of features, all on the same folds, and \
            stores no model. The result has a row for each set and fold, with the columns \
            `feature_set`, `features`, `fold`, `training_rows` and `test_rows`, and the overall \
            scores of `evaluate`. [Experiments](experiments.md#comparing-features) describes the \
            options.",
        example: "SELECT features, fold, test_rows FROM compare((SELECT p, p > 500 AS large FROM primes(1000)),\n    \
            label => 'large', feature_sets => [['p'], ['p % 7']], folds => 2, epochs => 1)",
    },
    positional: &["input", "feature_sets"],
    options: &[
        ("folds", "5"),
        ("label", "'rank'"),
        ("kind", "'mlp'"),
        ("task", "'classification'"),
        ("hidden", "[128, 128, 128, 128]"),
        ("epochs", "10"),
        ("batch_size", "chosen from the number of rows"),
        ("learning_rate", "0.003"),
        ("weight_decay", "0.01"),
        ("validation", "0.1"),
        ("group", "none"),
        ("parity", "found from the features"),
        ("seed", "0"),
        ("device", "'cpu'"),
    ],
    reads: &[],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let options = ModelOptions::read(arguments)?;
    let written: Vec<Vec<String>> = arguments.required("feature_sets")?;
    if options.features.is_some() {
        return plan_err!(
            "compare takes the kinds 'mlp' and 'rectangles', whose features can be chosen"
        );
    } else if written.is_empty() || written.iter().any(Vec::is_empty) {
        return plan_err!(
            "feature_sets must list at least one set, and each set at least one expression"
        );
    }
    let folds = arguments.optional("folds")?.unwrap_or(DEFAULT_FOLDS);
    Folds::check_count(folds).map_err(external)?;
    let input = arguments.input()?;
    let target = Target::read(arguments, &input)?;

    // A feature that several sets share is computed once.
    let mut all: Vec<String> = Vec::new();
    let mut sets = Vec::new();
    for mut features in written {
        let name = features.join(", ");
        let root_number = options.add_root_number(&mut features, &input);
        let index = |sql: String| {
            all.iter().position(|known| *known == sql).unwrap_or_else(|| {
                all.push(sql);
                all.len() - 1
            })
        };
        sets.push(FeatureSet {
            name,
            features: features.into_iter().map(index).collect(),
            root_number,
        });
    }
    let (layout, input) = RowLayout::plan(arguments, input, target, all, None)?;
    let operator = Compare { options, layout, sets, folds };
    let schema = operator.rows(&[])?.schema().try_into()?;
    Ok(OperatorNode::plan(operator, input, schema))
}

#[derive(Debug)]
struct FeatureSet {
    /// The features as the call lists them.
    name: String,
    /// The index of each feature among those of all the sets.
    features: Vec<usize>,
    /// The index in `features` of the root number that the option `parity` asks for.
    root_number: Option<usize>,
}

#[derive(Debug)]
struct Compare {
    options: ModelOptions,
    layout: RowLayout,
    sets: Vec<FeatureSet>,
    folds: usize,
}

impl fmt::Display for Compare {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sets={}, folds={}", self.sets.len(), self.folds)
    }
}

impl Operator for Compare {
    fn name(&self) -> &'static str {
        "Compare"
    }

    fn run(self: Arc<Self>, OperatorInput { input, context, pool, .. }: OperatorInput) -> Batches {
        one_batch(async move {
            let memory = MemoryConsumer::new("compare").register(&pool);
            let rows = self.layout.collect(input, &memory, None).await?;
            let operator = Arc::clone(&self);
            let work = move |progress: ProgressCallback| operator.cross_validate(&rows, progress);
            self.rows(&compute(&context, "comparing features".into(), work).await?)
        })
    }
}

impl Compare {
    /// Returns the folds of the first set, then those of the second, and so on.
    fn cross_validate(
        &self,
        rows: &LabelledRows,
        progress: ProgressCallback,
    ) -> mordell_learn::Result<Vec<Fold>> {
        let examples = Examples {
            features: &rows.matrix,
            targets: &rows.targets,
            groups: rows.groups.as_deref(),
        };
        let folds = Folds::new(examples, self.folds, self.options.recipe.options.seed)?;
        let ranges = features::ranges(&rows.features);
        let mut results = Vec::new();
        for (i, set) in self.sets.iter().enumerate() {
            let own_ranges = set.features.iter().map(|&feature| ranges[feature].clone());
            let recipe = self
                .options
                .recipe_for(own_ranges.clone().map(|range| range.len()), set.root_number);
            let features =
                &Selection { matrix: &rows.matrix, columns: own_ranges.flatten().collect() };
            let progress = |done: f64| progress((i as f64 + done) / self.sets.len() as f64);
            results.extend(folds.cross_validate(
                &recipe,
                Examples { features, ..examples },
                &progress,
            )?);
        }
        Ok(results)
    }

    fn rows(&self, results: &[Fold]) -> Result<RecordBatch> {
        let sets = (0..results.len()).map(|row| row / self.folds);
        let names: ArrayRef =
            Arc::new(StringArray::from_iter_values(sets.clone().map(|set| &self.sets[set].name)));
        let mut columns = vec![
            ("feature_set", counts(sets.map(|set| set as u64 + 1))),
            ("features", names),
            ("fold", counts((0..results.len()).map(|row| (row % self.folds) as u64 + 1))),
            ("training_rows", counts(results.iter().map(|fold| fold.training_rows))),
            ("test_rows", counts(results.iter().map(|fold| fold.scores.rows()))),
        ];
        let all_scores: Vec<_> = results.iter().map(|fold| &fold.scores).collect();
        columns.extend(scores::columns(self.layout.target.is_regression(), &all_scores));
        batch(columns)
    }
}
