//! `predict`: its input, with a model's answer for each row.
//!
//! It is only a projection. So filters and limits pass through it, and its features share a pass
//! over the primes with the query around it.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, ListArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, LogicalPlanBuilder, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility, col, create_udf,
};
use mordell_learn::Model;

use super::arguments::Arguments;
use super::{TableFunction, features};
use crate::Entry;
use crate::values::list_of;

pub(super) const PREDICT: TableFunction = TableFunction {
    entry: Entry {
        usage: "predict(model, input [, balanced => true])",
        description: "The rows of the input, with `predicted_rank`, its probability `confidence`, and \
            `probabilities`, a list that starts at rank 0. A row with a NULL feature gets NULLs. A \
            prediction is no computation and no proof.",
        example: "SELECT curve, predicted_rank\nFROM predict('m', (SELECT '[0,0,1,-1,0]' AS curve, 37 AS conductor))",
    },
    positional: &["model", "input"],
    options: &["balanced"],
    plan,
};

const ADDED: [&str; 3] = ["predicted_rank", "confidence", "probabilities"];

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let (name, context): (String, _) = (arguments.required("model")?, arguments.context()?);
    let (entry, model) = context.model(&name)?;
    let input = arguments.input()?;
    if let Some(taken) =
        ADDED.iter().find(|added| input.schema().has_column_with_unqualified_name(added))
    {
        return plan_err!(
            "the input of predict already has a column {taken}; leave it out or rename it"
        );
    }
    let columns = entry
        .features
        .iter()
        .map(|(sql, _)| features::plan(arguments, sql, &input))
        .collect::<Result<_>>()?;
    let prediction = Prediction {
        path: entry.path.clone(),
        model,
        features: entry.features.clone(),
        balanced: arguments.optional("balanced")?.unwrap_or(false),
        signature: Signature::variadic_any(Volatility::Volatile),
    };
    let passed: Vec<Expr> = input.schema().columns().into_iter().map(Expr::Column).collect();
    let [rank, confidence, probabilities] = ADDED;
    let answers = [
        likeliest(rank, DataType::Int64, |rows| {
            Arc::new(Int64Array::from_iter(rows.map(|row| Some(row?.0 as i64))))
        }),
        likeliest(confidence, DataType::Float64, |rows| {
            Arc::new(Float64Array::from_iter(rows.map(|row| Some(row?.1))))
        }),
        col(probabilities),
    ];
    let call = ScalarUDF::from(prediction).call(columns).alias(probabilities);
    let plan = LogicalPlanBuilder::from(input).project(passed.iter().cloned().chain([call]))?;
    plan.project(passed.into_iter().chain(answers))?.build()
}

/// The likeliest class of each row, and its probability.
type Likeliest<'a> = &'a mut dyn Iterator<Item = Option<(usize, f64)>>;

/// The column `name`, made from the column of probabilities.
fn likeliest(name: &str, returns: DataType, column: fn(Likeliest) -> ArrayRef) -> Expr {
    let body = move |arguments: &[ColumnarValue]| {
        let lists = &ColumnarValue::values_to_arrays(arguments)?[0];
        let lists = lists.as_list::<i32>();
        let values = lists.values().as_primitive::<Float64Type>().values();
        let mut rows = lists.offsets().windows(2).map(|ends| {
            let row = &values[ends[0] as usize..ends[1] as usize];
            let best = Model::decision(row);
            Some((best, *row.get(best)?))
        });
        Ok(column(&mut rows).into())
    };
    let function = create_udf(
        name,
        vec![list_of(DataType::Float64)],
        returns,
        Volatility::Immutable,
        Arc::new(body),
    );
    function.call(vec![col(ADDED[2])]).alias(name)
}

/// The probabilities that one model gives for its features.
#[derive(Debug)]
pub(crate) struct Prediction {
    /// Of the model's file, which never changes.
    path: String,
    model: Arc<Model>,
    features: Vec<(String, usize)>,
    balanced: bool,
    signature: Signature,
}

impl PartialEq for Prediction {
    fn eq(&self, other: &Self) -> bool {
        (&self.path, self.balanced) == (&other.path, other.balanced)
    }
}

impl Eq for Prediction {}

impl Hash for Prediction {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.path, self.balanced).hash(state);
    }
}

impl ScalarUDFImpl for Prediction {
    fn name(&self) -> &str {
        "probabilities"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(list_of(DataType::Float64))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let columns = call
            .args
            .iter()
            .map(|column| column.to_array(call.number_rows))
            .collect::<Result<Vec<_>>>()?;
        let rows = features::rows(&self.features, &columns)?;
        let probabilities = self.model.probabilities(&rows.numbers, self.balanced);
        let known = probabilities
            .chunks(self.model.classes())
            .zip(&rows.nulls)
            .filter(|(_, null)| null.is_none());
        let values =
            Float64Array::from_iter_values(known.flat_map(|(row, _)| row).map(|&p| f64::from(p)));
        if values.values().iter().any(|p| p.is_nan()) {
            return exec_err!(
                "a feature is so far outside the model's training range that its network overflows"
            );
        }
        let lengths =
            rows.nulls.iter().map(|null| if null.is_none() { self.model.classes() } else { 0 });
        let nulls = NullBuffer::from_iter(rows.nulls.iter().map(Option::is_none));
        let field = Arc::new(Field::new_list_field(DataType::Float64, true));
        Ok(ColumnarValue::Array(Arc::new(ListArray::new(
            field,
            OffsetBuffer::from_lengths(lengths),
            Arc::new(values),
            Some(nulls),
        ))))
    }
}
