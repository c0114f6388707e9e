//! Functions of numbers of any size.

use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, LargeStringArray};
use datafusion::arrow::datatypes::DataType;

use super::{Body, Function, Parameter};
use crate::Entry;
use crate::numbers::{EXACT, map_numbers};

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        entry: Entry {
            usage: "exact_number(x)",
            description: "Converts `x` to an [exact number](sql.md#exact-numbers). `x` may be a \
                number, or text that contains an integer, a fraction or a decimal. A \
                floating-point number is read as the decimal that is printed for it.",
            example: "SELECT exact_number('2/3') + 1 AS sum, exact_number(3)^100 AS power",
        },
        parameters: &[Parameter::Number],
        required: 1,
        returns: |_| EXACT,
        reads: &[],
        body: Body::Pure(|columns| {
            let texts = map_numbers(&columns[0], |number| Ok(number.to_string()))?;
            Ok(Arc::new(LargeStringArray::from(texts)))
        }),
    },
    Function {
        entry: Entry {
            usage: "sign(x)",
            description: "Returns the sign of `x` as a BIGINT: 1, 0 or −1. `x` may be a finite \
                number of any type.",
            example: "SELECT sign(discriminant('[0,-1,1,-10,-20]'))",
        },
        parameters: &[Parameter::Number],
        required: 1,
        returns: |_| DataType::Int64,
        reads: &[],
        body: Body::Pure(|columns| {
            let signs = map_numbers(&columns[0], |number| Ok(number.value().cmp0() as i64))?;
            Ok(Arc::new(Int64Array::from(signs)))
        }),
    },
];
