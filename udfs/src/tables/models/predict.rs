//! The table function `predict`, which adds a model's prediction to each row of its input.
//!
//! Its plan consists only of projections. Filters and limits can therefore be pushed through it,
//! and its features share a pass over the primes with the surrounding query.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, ListArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{DataType, Field, Float64Type};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result, exec_err, plan_err};
use datafusion::functions_nested::expr_fn::array_element;
use datafusion::logical_expr::{
    Case, ColumnarValue, Expr, LogicalPlan, LogicalPlanBuilder, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility, create_udf, lit,
};
use mordell_arith::Progress;
use mordell_learn::{Label, Model};
use serde::{Deserialize, Serialize};

use super::builtin_columns::{self, BASIS, basis};
use super::features;
use crate::tables::TableFunction;
use crate::tables::arguments::Arguments;
use crate::values::list_of;
use crate::{Context, Dependency, Entry, builtin, classes, external};

pub(in crate::tables) const PREDICT: TableFunction = TableFunction {
    entry: Entry {
        usage: "predict(model, input [, output => 'name', balanced => true])",
        description: "Applies a model to each row of the input, and returns those rows with three \
            more columns. `predicted_rank` is the most likely rank, `confidence` is its \
            probability, and `probabilities` lists the probabilities of all the ranks, starting \
            with rank 0. All three are NULL in a row where a feature is NULL. A prediction is a \
            guess, not a computed or proven rank. `output` renames `predicted_rank`. A regression \
            adds only the column `predicted_value`. [Probabilities](models.md#probabilities) \
            explains other labels, and the option `balanced`. The model [`'builtin'`](prediction.md) needs only a \
            column `curve`, and also adds the column `basis`, which says how it reached each \
            answer. If the input has a column `points`, it never answers below what they prove.",
        example: "SELECT curve, predicted_rank\nFROM predict('m', (SELECT '[0,0,1,-1,0]' AS curve, 37 AS conductor))",
    },
    positional: &["model", "input"],
    options: &[("balanced", "false"), ("output", "'predicted_rank'")],
    reads: &[],
    plan,
};

/// The columns that every classifier adds to the input.
const ADDED_COLUMNS: [&str; 3] = ["predicted_rank", "confidence", "probabilities"];

/// The column that a regression adds.
const VALUE: &str = "predicted_value";

/// The number of ranks that the built-in model can name. Points prove no rank near this.
const BUILTIN_RANKS: usize = 100;

/// The call that applies a model to the rows of an input.
pub(super) struct PlannedPrediction {
    /// The list of each class's probability, or of a regression's one value.
    pub call: Expr,
    /// The SQL of the label that the model predicts.
    pub label: String,
    /// The label of each class. A regression has none.
    pub labels: Vec<Label>,
    /// The column `basis`, if the model is the built-in one.
    basis: Option<Expr>,
}

impl PlannedPrediction {
    /// Reads the arguments `model` and `balanced`, and plans the model's features over the input.
    pub fn read(arguments: &mut Arguments, input: &LogicalPlan) -> Result<Self> {
        let name: String = arguments.required("model")?;
        let balanced = arguments.optional("balanced")?.unwrap_or(false);
        let is_builtin = name == builtin::NAME;
        let (features, label, labels) = if is_builtin {
            (builtin_columns::arguments(input), "rank".into(), Label::indices(BUILTIN_RANKS))
        } else {
            let context = arguments.context()?;
            let (entry, model) = context.model(&name)?;
            let features: Vec<String> = entry.features.iter().map(|(sql, _)| sql.clone()).collect();
            (features, entry.label.clone(), model.labels().to_vec())
        };
        if balanced && is_builtin {
            return plan_err!("the built-in model has no balanced decision");
        } else if balanced && labels.is_empty() {
            return plan_err!("a regression has no balanced decision");
        }
        let columns: Vec<Expr> = features
            .iter()
            .map(|sql| features::plan(arguments, sql, input))
            .collect::<Result<_>>()?;
        let basis = is_builtin.then(|| basis().call(columns.clone()));
        let call = ScalarUDF::from(Prediction { model: name, balanced }).call(columns);
        Ok(Self { call, label, labels, basis })
    }
}

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let input = arguments.input()?;
    let PlannedPrediction { call, labels, basis, .. } = PlannedPrediction::read(arguments, &input)?;
    let usual: Vec<&str> = match labels[..] {
        [] => vec![VALUE],
        _ => ADDED_COLUMNS.into_iter().chain(basis.is_some().then_some(BASIS)).collect(),
    };
    let names = column_names(arguments.optional("output")?, &usual, &input)?;
    let column = |name: &String| Expr::Column(Column::new_unqualified(name));

    // The model is called in a projection of its own, so that several columns can read its outputs.
    let outputs = names.get(2).unwrap_or(&names[0]);
    let [class, confidence, _] = derived_column_udfs();
    let mut answers = match labels[..] {
        [] => vec![array_element(column(outputs), lit(1i64)).alias(&names[0])],
        _ => vec![
            label_of_class(class.call(vec![column(outputs)]), &labels).alias(&names[0]),
            confidence.call(vec![column(outputs)]).alias(&names[1]),
            column(outputs),
        ],
    };
    answers.extend(names.get(3).map(column));
    let basis = basis.zip(names.get(3)).map(|(basis, name)| basis.alias(name));
    let input_columns: Vec<Expr> = input.schema().columns().into_iter().map(Expr::Column).collect();
    let plan = LogicalPlanBuilder::from(input)
        .project(input_columns.iter().cloned().chain([call.alias(outputs)]).chain(basis))?;
    plan.project(input_columns.into_iter().chain(answers))?.build()
}

/// Returns the names of the added columns. `output` replaces the first of the `usual` names, and is
/// put before each other one that is already taken.
fn column_names(
    output: Option<String>,
    usual: &[&str],
    input: &LogicalPlan,
) -> Result<Vec<String>> {
    let is_in_input = |name: &str| input.schema().has_column_with_unqualified_name(name);
    let mut names: Vec<String> = usual.iter().map(|&name| name.into()).collect();
    if let Some(output) = output {
        if output.is_empty() {
            return plan_err!("output must be the name of a column, found ''");
        }
        for name in names[1..].iter_mut().filter(|name| is_in_input(name) || **name == output) {
            *name = format!("{output}_{name}");
        }
        names[0] = output;
    }
    match names.iter().find(|name| is_in_input(name)) {
        Some(taken) => plan_err!(
            "the input of predict already has a column {taken}; leave it out, or name the \
             prediction with output => '…'"
        ),
        None => Ok(names),
    }
}

/// Returns the label of the class with the index `class`.
fn label_of_class(class: Expr, labels: &[Label]) -> Expr {
    if labels == Label::indices(labels.len()) {
        return class;
    }
    let branch =
        |(index, label): (i64, _)| (Box::new(lit(index)), Box::new(lit(classes::scalar(label))));
    Expr::Case(Case::new(Some(Box::new(class)), (0..).zip(labels).map(branch).collect(), None))
}

/// Returns the SQL of the label that a plan's column `predicted_rank` predicts, if it has that column.
pub fn predicted_label(plan: &LogicalPlan, context: &Context) -> Result<Option<String>> {
    match plan.schema().has_column_with_unqualified_name(ADDED_COLUMNS[0]) {
        true => common_label(plan, context),
        false => Ok(None),
    }
}

/// Returns the SQL of the label of the models and the stored predictions that a plan reads, if they
/// have exactly one label between them.
pub(super) fn common_label(plan: &LogicalPlan, context: &Context) -> Result<Option<String>> {
    let mut labels = BTreeSet::new();
    plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            labels.extend(context.rules.origin(scan).and_then(|table| table.predicted_label));
        }
        node.apply_expressions(|expr| {
            if let Expr::Alias(alias) = expr
                && let Expr::ScalarFunction(call) = &*alias.expr
                && let Some(Prediction { model, .. }) = call.func.inner().downcast_ref()
            {
                let model = context.manifest.models.get(model);
                labels.insert(model.map_or("rank", |model| &model.label).to_owned());
            }
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(labels.pop_first().filter(|_| labels.is_empty()))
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

/// The UDF that computes a model's outputs from the values of its features: the probability of each
/// class, or the one value of a regression.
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
            return builtin_columns::probabilities(&columns, &context.monitor).map(Into::into);
        }
        let (entry, model) = context.model(&self.model)?;
        let rows = features::rows_for_model(&entry.features, &columns, model.width())?;
        let mut outputs = Vec::new();
        for features in rows.numbers.chunks(model.width() * model.rows_per_check()) {
            context.monitor.check().map_err(external)?;
            outputs.extend(model.predict(features, self.balanced).map_err(external)?);
        }
        let known =
            outputs.chunks(model.outputs()).zip(&rows.nulls).filter(|(_, null)| null.is_none());
        let values = Float64Array::from_iter_values(known.flat_map(|(row, _)| row).copied());
        if values.values().iter().any(|output| !output.is_finite()) {
            return exec_err!(
                "a feature is so far outside the model's training range that its network overflows"
            );
        }
        let lengths =
            rows.nulls.iter().map(|null| if null.is_none() { model.outputs() } else { 0 });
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
