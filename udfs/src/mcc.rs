//! The aggregate `mcc`, and the counting of outcomes that it shares with `confusion_matrix`.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::{
    Result, ScalarValue, exec_datafusion_err, exec_err, plan_datafusion_err, plan_err,
};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};
use mordell_learn::{Confusion, Label};

use crate::Entry;
use crate::classes::{self, LabelType, ParsedLabel};
use crate::values::list_of;

pub(crate) const ENTRY: Entry = Entry {
    usage: "mcc(truth, predicted [, weight])",
    description: "An aggregate: the multi-class Matthews correlation coefficient of classes that \
        are integers, booleans or text. Rows with a NULL are left out. It is NULL for no rows, and 0 if either side has \
        one class only.",
    example: "SELECT mcc(t, p) FROM (VALUES (0, 0), (1, 1), (1, 0), (2, 2)) v(t, p)",
};

pub(crate) fn udaf() -> Arc<AggregateUDF> {
    Arc::new(Mcc(Signature::variadic_any(Volatility::Immutable)).into())
}

/// Adds rows to a confusion matrix. The columns are the true class, the predicted class and an
/// optional weight.
pub(crate) fn count(
    confusion: &mut Confusion,
    label_type: LabelType,
    columns: &[ArrayRef],
) -> Result<()> {
    let class = |class: ParsedLabel| {
        class.map_err(|found| exec_datafusion_err!("a class must be an integer, found {found}"))
    };
    let weights = columns.get(2).map(|weights| cast(weights, &DataType::Float64)).transpose()?;
    let weights = weights.as_ref().map(|weights| weights.as_primitive::<Float64Type>());
    for (i, row) in
        label_type.read(&columns[0])?.into_iter().zip(label_type.read(&columns[1])?).enumerate()
    {
        let weight =
            weights.map_or(Some(1.0), |weights| weights.is_valid(i).then(|| weights.value(i)));
        let ((Some(truth), Some(predicted)), Some(weight)) = (row, weight) else { continue };
        if !(0.0..f64::INFINITY).contains(&weight) {
            return exec_err!("a weight must be finite and at least 0, found {weight}");
        }
        confusion.add(class(truth)?, class(predicted)?, weight);
    }
    Ok(())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Mcc(Signature);

/// Returns the lists that make up the accumulator's state. Each has an element for each cell of the
/// matrix.
fn state_lists(label_type: LabelType) -> [(&'static str, DataType); 3] {
    [
        ("truth", label_type.data_type()),
        ("predicted", label_type.data_type()),
        ("weight", DataType::Float64),
    ]
}

/// Checks the types of the arguments, and returns the type of the classes.
fn label_type<'a>(types: impl IntoIterator<Item = &'a DataType>) -> Result<LabelType> {
    let found = match Vec::from_iter(types)[..] {
        [truth, predicted] => LabelType::of_pair(truth, predicted),
        [truth, predicted, weight] if weight.is_numeric() || weight.is_null() => {
            LabelType::of_pair(truth, predicted)
        }
        _ => None,
    };
    found.ok_or_else(|| {
        plan_datafusion_err!(
            "expected {}, with classes of one type and a numeric weight",
            ENTRY.usage
        )
    })
}

impl AggregateUDFImpl for Mcc {
    fn name(&self) -> &str {
        ENTRY.name()
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        label_type(types).map(|_| DataType::Float64)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if arguments.is_distinct {
            return plan_err!("mcc does not support DISTINCT");
        }
        let label_type = label_type(arguments.expr_fields.iter().map(|field| field.data_type()))?;
        Ok(Box::new(MccAccumulator(Confusion::default(), label_type)))
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |(name, element)| {
            Arc::new(Field::new(format!("{}[{name}]", arguments.name), list_of(element), true))
        };
        let label_type = label_type(arguments.input_fields.iter().map(|field| field.data_type()))?;
        Ok(state_lists(label_type).map(field).into())
    }
}

#[derive(Debug)]
struct MccAccumulator(Confusion, LabelType);

impl Accumulator for MccAccumulator {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        count(&mut self.0, self.1, columns)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let cells =
            |row| states.iter().map(|lists| lists.as_list::<i32>().value(row)).collect::<Vec<_>>();
        (0..states[0].len()).try_for_each(|row| count(&mut self.0, self.1, &cells(row)))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let cells: Vec<[ScalarValue; 3]> = self
            .0
            .cells()
            .map(|(t, p, w)| [classes::scalar(t), classes::scalar(p), w.into()])
            .collect();
        let column = |(i, (_, element)): (usize, &(&str, DataType))| {
            let values: Vec<_> = cells.iter().map(|cell| cell[i].clone()).collect();
            ScalarValue::List(ScalarValue::new_list_nullable(&values, element))
        };
        Ok(state_lists(self.1).iter().enumerate().map(column).collect())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.0.mcc().into())
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.0.cells().len() * size_of::<(Label, Label, f64)>()
    }
}
