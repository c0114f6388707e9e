//! The table function `confusion_matrix`, which counts the rows for each true and predicted class.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use mordell_arith::excerpt;
use mordell_learn::Confusion;

use super::predict::common_label;
use crate::classes::LabelType;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::tables::TableFunction;
use crate::tables::arguments::Arguments;
use crate::{Entry, mcc};

pub(in crate::tables) const CONFUSION_MATRIX: TableFunction = TableFunction {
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
    let input = LogicalPlanBuilder::from(input).project(columns)?.build()?;
    let [truth, predicted] = [0, 1].map(|i| input.schema().field(i).data_type());
    let Some(label_type) = LabelType::of_pair(truth, predicted) else {
        return plan_err!(
            "confusion_matrix cannot compare classes of the types {truth} and {predicted}"
        );
    };
    let schema = matrix(&Confusion::default(), label_type)?.schema().try_into()?;
    Ok(OperatorNode::plan(Matrix(label_type), input, schema))
}

/// Returns the label of the model that made the input's predictions, if the input has the columns
/// that are needed to compute it.
fn model_label(arguments: &mut Arguments, input: &LogicalPlan) -> Result<Option<String>> {
    let context = arguments.context()?;
    let Some(label) = common_label(input, &context)? else { return Ok(None) };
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
struct Matrix(LabelType);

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
                mcc::count(&mut confusion, self.0, batch.columns())?;
            }
            matrix(&confusion, self.0)
        })
    }
}

/// Returns a row for every cell of the matrix, including the empty cells, ordered by true class and
/// then by predicted class.
fn matrix(confusion: &Confusion, label_type: LabelType) -> Result<RecordBatch> {
    let classes: BTreeSet<_> =
        confusion.cells().flat_map(|(truth, predicted, _)| [truth, predicted]).collect();
    if classes.len() > MAX_CLASSES {
        return exec_err!(
            "a confusion matrix has at most {MAX_CLASSES} classes, found {}",
            classes.len()
        );
    }
    let total = confusion.total();
    let pairs =
        classes.iter().flat_map(|&truth| classes.iter().map(move |&predicted| (truth, predicted)));
    let counts = pairs.clone().map(|(truth, predicted)| confusion.weight(truth, predicted));
    let columns: [(_, ArrayRef, _); 4] = [
        ("true_rank", label_type.column(pairs.clone().map(|pair| pair.0)), false),
        ("predicted_rank", label_type.column(pairs.map(|pair| pair.1)), false),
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
