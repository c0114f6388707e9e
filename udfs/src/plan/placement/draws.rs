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

/// Returns whether an expression is a call that may give a different value each time. Our costly
/// functions do not count: they are marked volatile only so that DataFusion does not move them.
pub fn is_random(expr: &Expr) -> bool {
    let Expr::ScalarFunction(call) = expr else { return false };
    call.func.signature().volatility == Volatility::Volatile && !is_costly(expr)
}

/// A kernel that returns its argument. Its number makes one call of `random()` unequal to another.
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
