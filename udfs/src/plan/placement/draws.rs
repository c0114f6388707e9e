//! Keeps calls of `random()` apart, where equal calls would otherwise be computed once.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::logical_expr::{Expr, Volatility};
use serde::{Deserialize, Serialize};

use super::calls::is_costly;
use crate::kernel::Kernel;

/// Whether this is a call that may give another value each time. Our costly functions are marked
/// volatile too, but only so that DataFusion leaves them in their place.
pub fn is_random(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.func.signature().volatility == Volatility::Volatile)
        && !is_costly(expr)
}

/// Returns its argument. Its number makes one call of `random()` unequal to another.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Occurrence(pub usize);

impl Kernel for Occurrence {
    fn returns(&self, types: &[DataType]) -> DataType {
        types[0].clone()
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        Ok(Arc::clone(&columns[0]))
    }
}
