//! The aggregate that adds exact numbers.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};
use mordell_arith::Number;

use super::{EXACT, map_numbers};
use crate::external;
use crate::values::list_of;

/// Returns the aggregate that replaces `sum` for exact numbers. SQL cannot call it by name.
pub(crate) fn exact_sum() -> Arc<AggregateUDF> {
    static SUM: LazyLock<Arc<AggregateUDF>> =
        LazyLock::new(|| Arc::new(ExactSum(Signature::any(1, Volatility::Immutable)).into()));
    Arc::clone(&SUM)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct ExactSum(Signature);

impl AggregateUDFImpl for ExactSum {
    fn name(&self) -> &str {
        "ExactSum"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(EXACT)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let copies = arguments.is_distinct.then(HashMap::new);
        Ok(Box::new(SumAccumulator { copies, ..SumAccumulator::default() }))
    }

    /// Describes the state, which is a list of terms. The list holds the sum so far, or with
    /// DISTINCT each distinct value.
    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![Arc::new(Field::new(format!("{}[terms]", arguments.name), list_of(EXACT), true))])
    }
}

#[derive(Debug, Default)]
struct SumAccumulator {
    sum: Number,
    terms: i64,
    /// With DISTINCT, each value and the number of times that it has occurred, by its sort key.
    copies: Option<HashMap<Vec<u8>, (Number, i64)>>,
}

impl SumAccumulator {
    /// Adds the values if `change` is 1, and takes them out again if it is −1.
    fn apply(&mut self, values: &ArrayRef, change: i64) -> Result<()> {
        for value in map_numbers(values, Ok)?.into_iter().flatten() {
            self.terms += change;
            if let Some(copies) = &mut self.copies {
                let (_, count) = copies.entry(value.sort_key()).or_insert((value.clone(), 0));
                *count += change;
                // The sum changes only when the first copy arrives or the last one leaves.
                if *count != change.max(0) {
                    continue;
                }
            }
            let sum = if change > 0 { self.sum.add(&value) } else { self.sum.subtract(&value) };
            self.sum = sum.map_err(external)?;
        }
        Ok(())
    }
}

fn scalar(number: Option<&Number>) -> ScalarValue {
    ScalarValue::LargeUtf8(number.map(Number::to_string))
}

impl Accumulator for SumAccumulator {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.apply(&columns[0], 1)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.apply(&columns[0], -1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        states[0].as_list::<i32>().iter().flatten().try_for_each(|terms| self.apply(&terms, 1))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let terms = match &self.copies {
            Some(copies) => copies.values().map(|(value, _)| scalar(Some(value))).collect(),
            None => vec![self.evaluate()?],
        };
        Ok(vec![ScalarValue::List(ScalarValue::new_list_nullable(&terms, &EXACT))])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(scalar((self.terms > 0).then_some(&self.sum)))
    }

    fn size(&self) -> usize {
        // A value takes about as much memory as its key, and both have a fixed overhead.
        let each =
            size_of::<(Vec<u8>, Number, i64)>() + 2 * self.sum.value().numer().capacity() / 8;
        size_of_val(self) + each * (1 + self.copies.as_ref().map_or(0, HashMap::len))
    }
}
