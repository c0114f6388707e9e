//! The table function `predict`, which adds a model's prediction to each row of its input.
//!
//! Its plan consists only of projections. Filters and limits can therefore be pushed through it,
//! and its features share a pass over the primes with the surrounding query.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, ListArray, StringArray,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, LogicalPlanBuilder, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility, col, create_udf,
};
use mordell_arith::quantities::RankFeatureRow;
use mordell_catalog::Manifest;
use mordell_learn::Model;
use serde::{Deserialize, Serialize};

use super::arguments::Arguments;
use super::{TableFunction, features};
use crate::values::list_of;
use crate::{Context, Dependency, Entry, builtin};

pub(super) const PREDICT: TableFunction = TableFunction {
    entry: Entry {
        usage: "predict(model, input [, balanced => true])",
        description: "Applies a model to each row of the input, and returns those rows with three \
            more columns. `predicted_rank` is the most likely rank, `confidence` is its \
            probability, and `probabilities` lists the probabilities of all the ranks, starting \
            with rank 0. All three are NULL in a row where a feature is NULL. A prediction is a \
            guess, not a computed or proven rank. [Probabilities](models.md#probabilities) \
            explains the option `balanced`. The model [`'builtin'`](prediction.md) needs only a \
            column `curve`, and also adds the column `basis`, which says how it reached each \
            answer.",
        example: "SELECT curve, predicted_rank\nFROM predict('m', (SELECT '[0,0,1,-1,0]' AS curve, 37 AS conductor))",
    },
    positional: &["model", "input"],
    options: &["balanced"],
    reads: &[],
    plan,
};

/// The columns that every model adds to the input.
const ADDED_COLUMNS: [&str; 3] = ["predicted_rank", "confidence", "probabilities"];

/// The further column that only the built-in model adds.
const BASIS: &str = "basis";

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let name: String = arguments.required("model")?;
    let context = arguments.context()?;
    let input = arguments.input()?;
    let is_builtin = name == builtin::NAME;
    let mut added = ADDED_COLUMNS.iter().chain(is_builtin.then_some(&BASIS));
    if let Some(taken) = added.find(|added| input.schema().has_column_with_unqualified_name(added))
    {
        return plan_err!(
            "the input of predict already has a column {taken}; leave it out or rename it"
        );
    }
    let balanced = arguments.optional("balanced")?.unwrap_or(false);
    let columns: Vec<Expr> = if !is_builtin {
        let features = context.model(&name)?.0.features.iter();
        features.map(|(sql, _)| features::plan(arguments, sql, &input)).collect::<Result<_>>()?
    } else if balanced {
        return plan_err!("the built-in model has no balanced decision");
    } else {
        vec![features::plan(arguments, "rank_features(curve)", &input)?]
    };
    let [rank, confidence, basis] = derived_column_udfs();
    let [.., probabilities] = ADDED_COLUMNS;
    let basis = is_builtin.then(|| basis.call(columns.clone()).alias(BASIS));
    let prediction = Prediction { model: name, balanced };
    let input_columns: Vec<Expr> = input.schema().columns().into_iter().map(Expr::Column).collect();
    let read = |udf: ScalarUDF| udf.call(vec![col(probabilities)]).alias(udf.name());
    let answers = [read(rank), read(confidence), col(probabilities)];
    let call = ScalarUDF::from(prediction).call(columns).alias(probabilities);
    let plan = LogicalPlanBuilder::from(input)
        .project(input_columns.iter().cloned().chain([call]).chain(basis))?;
    plan.project(input_columns.into_iter().chain(answers).chain(is_builtin.then(|| col(BASIS))))?
        .build()
}

/// Returns the SQL of the label that a plan's column `predicted_rank` predicts.
///
/// Returns `None` if the plan has no such column, or if the models and the stored predictions that
/// it reads do not have exactly one label between them.
pub fn predicted_label(plan: &LogicalPlan, manifest: &Manifest) -> Result<Option<String>> {
    if !plan.schema().has_column_with_unqualified_name(ADDED_COLUMNS[0]) {
        return Ok(None);
    }
    let mut labels = BTreeSet::new();
    plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            let table = manifest.tables.get(scan.table_name.table());
            labels.extend(table.and_then(|table| table.predicted_label.as_deref()));
        }
        node.apply_expressions(|expr| {
            if let Expr::Alias(alias) = expr
                && let Expr::ScalarFunction(call) = &*alias.expr
                && let Some(Prediction { model, .. }) = call.func.inner().downcast_ref()
            {
                labels.insert(manifest.models.get(model).map_or("rank", |model| &model.label));
            }
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(labels.pop_first().filter(|_| labels.is_empty()).map(String::from))
}

/// Returns the UDFs that compute the columns `predicted_rank`, `confidence` and `basis`. They are
/// not registered, so SQL cannot call them by name.
pub(crate) fn derived_column_udfs() -> [ScalarUDF; 3] {
    let [rank, confidence, _] = ADDED_COLUMNS;
    [
        likeliest(rank, DataType::Int64, |rows| {
            Arc::new(Int64Array::from_iter(rows.map(|row| Some(row?.0 as i64))))
        }),
        likeliest(confidence, DataType::Float64, |rows| {
            Arc::new(Float64Array::from_iter(rows.map(|row| Some(row?.1))))
        }),
        basis(),
    ]
}

/// Returns the UDF that tells from a curve's rank features which method the built-in model uses.
fn basis() -> ScalarUDF {
    let body = |arguments: &[ColumnarValue]| {
        let lists = &ColumnarValue::values_to_arrays(arguments)?[0];
        let basis = |row: ArrayRef| {
            builtin::basis(RankFeatureRow(row.as_primitive::<Float64Type>().values()))
        };
        let texts = StringArray::from_iter(lists.as_list::<i32>().iter().map(|row| row.map(basis)));
        Ok(ColumnarValue::Array(Arc::new(texts)))
    };
    create_udf(
        BASIS,
        vec![list_of(DataType::Float64)],
        DataType::Utf8,
        Volatility::Immutable,
        Arc::new(body),
    )
}

/// An iterator over the most likely class of each row and its probability.
type Likeliest<'a> = &'a mut dyn Iterator<Item = Option<(usize, f64)>>;

/// Returns a UDF called `name` that takes the column of probabilities, finds the most likely class
/// of each row, and has `column` build the result from those.
fn likeliest(name: &str, returns: DataType, column: fn(Likeliest) -> ArrayRef) -> ScalarUDF {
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
    create_udf(
        name,
        vec![list_of(DataType::Float64)],
        returns,
        Volatility::Immutable,
        Arc::new(body),
    )
}

/// The UDF that computes a model's probability for each class from the values of its features.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Prediction {
    model: String,
    balanced: bool,
}

impl Prediction {
    /// Returns the dependencies of the call. Only the built-in model counts as one, because a
    /// stored model is already named in the statement.
    pub fn reads(&self) -> &'static [Dependency] {
        if self.model == builtin::NAME { &[Dependency::BuiltinModel] } else { &[] }
    }
}

impl ScalarUDFImpl for Prediction {
    fn name(&self) -> &str {
        "probabilities"
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Volatile));
        &ANY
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
        let context = Context::of(&call.config_options)?;
        if self.model == builtin::NAME {
            let lists = columns[0].as_list::<i32>();
            let ends = [0, lists.len()].map(|row| lists.offsets()[row] as usize);
            let rank_features =
                &lists.values().as_primitive::<Float64Type>().values()[ends[0]..ends[1]];
            let mut answers = builtin::probabilities(rank_features, &context.monitor)?.into_iter();
            let rows = lists
                .iter()
                .map(|row| Some(row.and_then(|_| answers.next())?.into_iter().map(Some)));
            return Ok(ColumnarValue::Array(Arc::new(ListArray::from_iter_primitive::<
                Float64Type,
                _,
                _,
            >(rows))));
        }
        let (entry, model) = context.model(&self.model)?;
        let rows = features::rows(&entry.features, &columns)?;
        let probabilities = model.probabilities(&rows.numbers, self.balanced);
        let known = probabilities
            .chunks(model.classes())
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
            rows.nulls.iter().map(|null| if null.is_none() { model.classes() } else { 0 });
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
