//! The aggregate `mcc`, and the counting of outcomes that it shares with `confusion_matrix`.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, exec_err, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};
use mordell_learn::Confusion;

use crate::Entry;
use crate::values::{ParsedInteger, integers, list_of};

pub(crate) const ENTRY: Entry = Entry {
    usage: "mcc(truth, predicted [, weight])",
    description: "An aggregate: the multi-class Matthews correlation coefficient of integer \
        classes. Rows with a NULL are left out. It is NULL for no rows, and 0 if either side has \
        one class only.",
    example: "SELECT mcc(t, p) FROM (VALUES (0, 0), (1, 1), (1, 0), (2, 2)) v(t, p)",
};

pub(crate) fn udaf() -> Arc<AggregateUDF> {
    Arc::new(Mcc(Signature::variadic_any(Volatility::Immutable)).into())
}

/// Adds rows to a confusion matrix. The columns are the true class, the predicted class and an
/// optional weight.
pub(crate) fn count(confusion: &mut Confusion, columns: &[ArrayRef]) -> Result<()> {
    let class = |whole: ParsedInteger| {
        let class = whole.and_then(|n| i64::try_from(n).map_err(|_| n.to_string()));
        class.map_err(|found| exec_datafusion_err!("a class must be an integer, found {found}"))
    };
    let weights = columns.get(2).map(|weights| cast(weights, &DataType::Float64)).transpose()?;
    let weights = weights.as_ref().map(|weights| weights.as_primitive::<Float64Type>());
    for (i, row) in integers(&columns[0])?.into_iter().zip(integers(&columns[1])?).enumerate() {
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

/// The lists that make up the accumulator's state. Each has an element for each cell of the matrix.
const STATE: [(&str, DataType); 3] =
    [("truth", DataType::Int64), ("predicted", DataType::Int64), ("weight", DataType::Float64)];

impl AggregateUDFImpl for Mcc {
    fn name(&self) -> &str {
        ENTRY.name()
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        if !(2..=3).contains(&types.len()) || !types.iter().all(|t| t.is_numeric() || t.is_null()) {
            return plan_err!("expected {}, all numbers", ENTRY.usage);
        }
        Ok(DataType::Float64)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if arguments.is_distinct {
            return plan_err!("mcc does not support DISTINCT");
        }
        Ok(Box::new(MccAccumulator::default()))
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |(name, element)| {
            Arc::new(Field::new(format!("{}[{name}]", arguments.name), list_of(element), true))
        };
        Ok(STATE.map(field).into())
    }
}

#[derive(Debug, Default)]
struct MccAccumulator(Confusion);

impl Accumulator for MccAccumulator {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        count(&mut self.0, columns)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let cells =
            |row| states.iter().map(|lists| lists.as_list::<i32>().value(row)).collect::<Vec<_>>();
        (0..states[0].len()).try_for_each(|row| count(&mut self.0, &cells(row)))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let cells: Vec<[ScalarValue; 3]> =
            self.0.cells().map(|(t, p, w)| [t.into(), p.into(), w.into()]).collect();
        let column = |(i, (_, element)): (usize, &(&str, DataType))| {
            let values: Vec<_> = cells.iter().map(|cell| cell[i].clone()).collect();
            ScalarValue::List(ScalarValue::new_list_nullable(&values, element))
        };
        Ok(STATE.iter().enumerate().map(column).collect())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.0.mcc().into())
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.0.cells().len() * size_of::<(i64, i64, f64)>()
    }
}
