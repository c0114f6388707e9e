//! The table function `confusion_matrix`, which counts the rows for each true and predicted class.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use mordell_arith::excerpt;
use mordell_learn::Confusion;

use super::TableFunction;
use super::arguments::Arguments;
use super::predict::predicted_label;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::{Entry, mcc};

pub(super) const CONFUSION_MATRIX: TableFunction = TableFunction {
    entry: Entry {
        usage: "confusion_matrix(input [, truth, predicted])",
        description: "Compares true classes with predicted ones. The result has a row for each \
            pair of classes, with the columns `true_rank`, `predicted_rank`, `count` and \
            `percent`, which is the count as a percentage of all counted rows. `truth` and \
            `predicted` are SQL expressions in single quotes. If the input comes from `predict`, \
            `truth` defaults to the label that the model was trained on, and otherwise to \
            `'rank'`. `predicted` defaults to `'predicted_rank'`. Rows in which either value is \
            NULL are left out.",
        example: "SELECT * FROM confusion_matrix(\n    (SELECT * FROM (VALUES (0, 0), (1, 1), (1, 1), (1, 0)) v(t, p)), 't', 'p')",
    },
    positional: &["input", "truth", "predicted"],
    options: &[],
    reads: &[],
    plan,
};

/// The most classes in a matrix. The result has a row for every pair of them.
const MAX_CLASSES: usize = 1000;

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let input = arguments.input()?;
    let mut columns = Vec::new();
    let is_truth_given = arguments.values.contains_key("truth");
    let truth = if is_truth_given { None } else { model_label(arguments, &input)? };
    for (parameter, default) in
        [("truth", truth.as_deref().unwrap_or("rank")), ("predicted", "predicted_rank")]
    {
        let sql = arguments.optional(parameter)?.unwrap_or_else(|| default.to_owned());
        columns.push(arguments.expression(parameter, &sql, &input)?.alias(parameter));
    }
    let schema = matrix(&Confusion::default())?.schema().try_into()?;
    Ok(OperatorNode::plan(
        Matrix,
        LogicalPlanBuilder::from(input).project(columns)?.build()?,
        schema,
    ))
}

/// Returns the label of the model that made the input's predictions, if the input has the columns
/// that are needed to compute it.
fn model_label(arguments: &mut Arguments, input: &LogicalPlan) -> Result<Option<String>> {
    let context = arguments.context()?;
    let Some(label) = predicted_label(input, &context.manifest)? else { return Ok(None) };
    if arguments.expression("the label", &label, input).is_ok() {
        return Ok(Some(label));
    } else if label != "rank" {
        context.monitor.warn(format!(
            "the model predicts '{}', which cannot be computed from the input of \
             confusion_matrix, so the column rank is used as the truth; to use another column, \
             name it in the second argument",
            excerpt(&label)
        ));
    }
    Ok(None)
}

/// The operator that counts its input, whose two columns are the true and the predicted class.
#[derive(Debug)]
struct Matrix;

impl fmt::Display for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("truth, predicted")
    }
}

impl Operator for Matrix {
    fn name(&self) -> &'static str {
        "ConfusionMatrix"
    }

    fn run(self: Arc<Self>, OperatorInput { mut input, .. }: OperatorInput) -> Batches {
        one_batch(async move {
            let mut confusion = Confusion::default();
            while let Some(batch) = input.try_next().await? {
                mcc::count(&mut confusion, batch.columns())?;
            }
            matrix(&confusion)
        })
    }
}

/// Returns a row for every cell of the matrix, including the empty cells, ordered by true class and
/// then by predicted class.
fn matrix(confusion: &Confusion) -> Result<RecordBatch> {
    let classes: BTreeSet<i64> =
        confusion.cells().flat_map(|(truth, predicted, _)| [truth, predicted]).collect();
    if classes.len() > MAX_CLASSES {
        return exec_err!(
            "a confusion matrix has at most {MAX_CLASSES} classes, found {}",
            classes.len()
        );
    }
    let counts: HashMap<_, _> =
        confusion.cells().map(|(truth, predicted, count)| ((truth, predicted), count)).collect();
    let total: f64 = counts.values().sum();
    let pairs =
        classes.iter().flat_map(|&truth| classes.iter().map(move |&predicted| (truth, predicted)));
    let counts = pairs.clone().map(|pair| counts.get(&pair).copied().unwrap_or(0.0));
    let columns: [(_, ArrayRef, _); 4] = [
        (
            "true_rank",
            Arc::new(Int64Array::from_iter_values(pairs.clone().map(|pair| pair.0))),
            false,
        ),
        ("predicted_rank", Arc::new(Int64Array::from_iter_values(pairs.map(|pair| pair.1))), false),
        (
            "count",
            Arc::new(Int64Array::from_iter_values(counts.clone().map(|count| count as i64))),
            false,
        ),
        (
            "percent",
            Arc::new(Float64Array::from_iter_values(counts.map(|count| 100.0 * count / total))),
            false,
        ),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}
