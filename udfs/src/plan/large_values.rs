//! Refuses a call before it runs, if it would build more text or list elements than memory allows.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Float64Type};
use datafusion::common::{Result, resources_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};

use crate::Context;

/// A function that estimates the bytes of a call's result from its arguments.
type SizeEstimate = fn(&[ArrayRef]) -> Result<f64>;

/// The size of a list element, which is taken to be a BIGINT.
const BYTES_PER_ELEMENT: f64 = 8.0;

/// The functions whose results can be far larger than their arguments.
const SIZES: [(&str, SizeEstimate); 7] = [
    ("range", series_bytes),
    ("generate_series", series_bytes),
    ("array_repeat", repeated_bytes),
    ("repeat", repeated_bytes),
    ("array_resize", |columns| Ok(BYTES_PER_ELEMENT * total_length(&columns[1])?)),
    ("lpad", |columns| total_length(&columns[1])),
    ("rpad", |columns| total_length(&columns[1])),
];

/// Wraps a function in a check of its result's size, if the function is listed in [`SIZES`].
pub(crate) fn limit_size(udf: Arc<ScalarUDF>) -> Arc<ScalarUDF> {
    match SIZES.iter().position(|(name, _)| *name == udf.name()) {
        Some(place) => Arc::new(SizeLimitedUdf { udf, place }.into()),
        None => udf,
    }
}

/// Returns the values of a column as floats, with 0 for NULL. A time counts in its own unit.
fn numbers(column: &ArrayRef) -> Result<Vec<f64>> {
    let floats = cast(&cast(column, &DataType::Int64)?, &DataType::Float64)?;
    Ok(floats.as_primitive::<Float64Type>().iter().map(Option::unwrap_or_default).collect())
}

/// Returns the sum of a column of lengths. A negative length gives an empty value, and counts as 0.
fn total_length(column: &ArrayRef) -> Result<f64> {
    Ok(numbers(column)?.iter().map(|length| length.max(0.0)).sum())
}

fn series_bytes(columns: &[ArrayRef]) -> Result<f64> {
    if !columns.iter().all(|column| column.data_type().is_integer()) {
        return Ok(0.0);
    }
    let ends = columns.iter().map(numbers).collect::<Result<Vec<_>>>()?;
    let length = |row: usize| match &ends[..] {
        [start, stop, step] if step[row] != 0.0 => (stop[row] - start[row]) / step[row],
        [start, stop] => stop[row] - start[row],
        [stop] => stop[row],
        _ => 0.0,
    };
    Ok((0..columns[0].len()).map(|row| BYTES_PER_ELEMENT * length(row).max(0.0)).sum())
}

fn repeated_bytes(columns: &[ArrayRef]) -> Result<f64> {
    let each = columns[0].to_data().get_slice_memory_size()? / columns[0].len().max(1);
    Ok(total_length(&columns[1])? * each as f64)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct SizeLimitedUdf {
    udf: Arc<ScalarUDF>,
    /// The function's index in [`SIZES`].
    place: usize,
}

impl ScalarUDFImpl for SizeLimitedUdf {
    fn name(&self) -> &str {
        self.udf.name()
    }

    fn aliases(&self) -> &[String] {
        self.udf.aliases()
    }

    fn signature(&self) -> &Signature {
        self.udf.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.udf.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.udf.return_type(types)
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        self.udf.return_field_from_args(call)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let bytes = SIZES[self.place].1(&ColumnarValue::values_to_arrays(&call.args)?)?;
        let limit =
            Context::of(&call.config_options).map_or(usize::MAX, |context| context.pass_bytes);
        if bytes > limit as f64 {
            return resources_err!(
                "{} would make {:.0} MB at once, and the limit is {} MB",
                self.name(),
                bytes / 1e6,
                limit / 1_000_000
            );
        }
        self.udf.invoke_with_args(call)
    }
}
