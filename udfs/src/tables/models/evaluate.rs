//! The table function `evaluate`, which scores a model against its own label.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, RecordBatch};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{Field, Float64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use mordell_learn::{Confusion, Label, Scores};

use super::batch;
use super::predict::PlannedPrediction;
use super::rows::Target;
use super::scores::{self, counts, floats};
use crate::Entry;
use crate::classes::LabelType;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, one_batch};
use crate::tables::TableFunction;
use crate::tables::arguments::Arguments;

pub(in crate::tables) const EVALUATE: TableFunction = TableFunction {
    entry: Entry {
        usage: "evaluate(model, input [, label => 'expr', balanced => true])",
        description: "Scores a model's predictions on the input against the label that it was \
            trained on, or against `label`. The result is one row. For a classifier its columns are \
            `test_rows`, `accuracy`, `mcc` and `log_loss`, and the lists `labels`, `counts`, \
            `precision` and `recall`, which have an element for each class. For a regression they \
            are `test_rows`, `r2`, `rmse` and `mae`. [Experiments](experiments.md#scores) defines them.",
        example: "SELECT test_rows, labels, counts\nFROM evaluate('m', (SELECT *, analytic_rank(curve) AS rank FROM height_curves(1000)))",
    },
    positional: &["model", "input"],
    options: &[("label", "the model's"), ("balanced", "false")],
    reads: &[],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let input = arguments.input()?;
    let prediction = PlannedPrediction::read(arguments, &input)?;
    let sql = arguments.optional("label")?.unwrap_or(prediction.label);
    let (target, label) = Target::of_model(arguments, &input, &sql, &prediction.labels)?;
    let operator = Evaluate { target, labels: prediction.labels };
    let schema = operator.row(&Scores::new(&operator.labels))?.schema().try_into()?;
    let input =
        LogicalPlanBuilder::from(input).project([label, prediction.call.alias("prediction")])?;
    Ok(OperatorNode::plan(operator, input.build()?, schema))
}

/// The operator that scores its input, whose columns are the label and the model's outputs.
#[derive(Debug)]
struct Evaluate {
    target: Target,
    labels: Vec<Label>,
}

impl fmt::Display for Evaluate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "label={}", self.target.sql)
    }
}

impl Operator for Evaluate {
    fn name(&self) -> &'static str {
        "Evaluate"
    }

    fn run(self: Arc<Self>, OperatorInput { mut input, context, .. }: OperatorInput) -> Batches {
        one_batch(async move {
            let mut scores = Scores::new(&self.labels);
            let mut rows = 0;
            while let Some(batch) = input.try_next().await? {
                rows += batch.num_rows() as u64;
                self.add(&mut scores, &batch)?;
            }
            if rows > scores.rows() {
                context.monitor.warn(format!(
                    "evaluate left out {} of {rows} rows, in which the label or a feature is NULL",
                    rows - scores.rows()
                ));
            }
            self.row(&scores)
        })
    }
}

impl Evaluate {
    fn add(&self, scores: &mut Scores, batch: &RecordBatch) -> Result<()> {
        let lists = batch.column(1).as_list::<i32>();
        let values = lists.values().as_primitive::<Float64Type>().values();
        let outputs = lists.offsets().windows(2).enumerate().map(|(row, ends)| {
            lists.is_valid(row).then(|| &values[ends[0] as usize..ends[1] as usize])
        });
        match scores {
            Scores::Classes(scores) => {
                let rows = self.target.labels(batch.column(0))?.into_iter().zip(outputs);
                for (truth, outputs) in rows.filter_map(|(truth, outputs)| truth.zip(outputs)) {
                    scores.add(truth, outputs);
                }
            }
            Scores::Numbers(scores) => {
                let rows = self.target.numbers(batch.column(0))?.into_iter().zip(outputs);
                for (truth, outputs) in rows.filter_map(|(truth, outputs)| truth.zip(outputs)) {
                    scores.add(truth, outputs[0]);
                }
            }
        }
        Ok(())
    }

    fn row(&self, scores: &Scores) -> Result<RecordBatch> {
        let mut columns = vec![("test_rows", counts([scores.rows()]))];
        columns.extend(scores::columns(self.target.is_regression(), &[scores]));
        if let Scores::Classes(scores) = scores {
            columns.extend(by_class(&scores.confusion, LabelType::of_labels(&self.labels)));
        }
        batch(columns)
    }
}

/// Returns lists with an element for each class that occurs as the truth or as a prediction.
fn by_class(confusion: &Confusion, label_type: LabelType) -> [(&'static str, ArrayRef); 4] {
    let margins = confusion.margins();
    let share_of = |side: usize| {
        floats(margins.iter().map(|(label, totals)| {
            (totals[side] > 0.0).then(|| confusion.weight(label, label) / totals[side])
        }))
    };
    let one_list = |values: ArrayRef| -> ArrayRef {
        let field = Arc::new(Field::new_list_field(values.data_type().clone(), true));
        Arc::new(ListArray::new(field, OffsetBuffer::from_lengths([values.len()]), values, None))
    };
    [
        ("labels", label_type.column(margins.keys().copied())),
        ("counts", counts(margins.values().map(|&[truths, _]| truths as u64))),
        ("precision", share_of(1)),
        ("recall", share_of(0)),
    ]
    .map(|(name, values)| (name, one_list(values)))
}
