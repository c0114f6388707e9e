//! The kinds of number that a type may hold, and casts between them that reach into lists.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, ExprSchemable, cast};
use mordell_arith::Number;
use mordell_catalog::map_leaf_types;

use super::Exact;
use crate::kernel::{call, called_by};
use crate::values::element_type;
pub(crate) use mordell_catalog::EXACT;

/// The kind of number that a value is. A list has the class of its elements.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// An exact number of any size.
    Exact,
    /// A floating-point number.
    Float,
    /// A DECIMAL, with a fixed precision and scale.
    Decimal,
    /// An integer of a fixed width.
    Integer,
    /// Text, which may spell a number.
    Text,
    /// A NULL that has no type.
    Null,
    /// Any other value, such as a date or a struct.
    Other,
}

impl Class {
    /// Returns the class of a type, looking inside dictionaries and lists.
    pub fn of_type(data_type: &DataType) -> Self {
        match data_type {
            &EXACT => Self::Exact,
            DataType::Null => Self::Null,
            DataType::Dictionary(_, values) => Self::of_type(values),
            _ if data_type.is_floating() => Self::Float,
            _ if data_type.is_decimal() => Self::Decimal,
            _ if data_type.is_integer() => Self::Integer,
            _ if data_type.is_string() => Self::Text,
            _ => element_type(data_type).map_or(Self::Other, Self::of_type),
        }
    }

    /// Returns the class of an expression's type.
    pub fn of(expr: &Expr, schema: &DFSchema) -> Result<Self> {
        Ok(Self::of_type(&expr.get_type(schema)?))
    }

    /// Returns the class of each operand.
    pub fn of_each(operands: &[&mut Expr], schema: &DFSchema) -> Result<Vec<Self>> {
        operands.iter().map(|operand| Self::of(operand, schema)).collect()
    }
}

/// Returns whether a type, or any leaf type within it, satisfies `test`.
pub(super) fn holds(data_type: &DataType, test: fn(&DataType) -> bool) -> bool {
    map_leaf_types(data_type, &|leaf| test(leaf).then_some(DataType::Null)) != *data_type
}

/// Returns whether a type is that of exact numbers, or contains it at any depth.
pub fn holds_exact(data_type: &DataType) -> bool {
    holds(data_type, |leaf| *leaf == EXACT)
}

/// Returns a field as other programs receive it, with plain text in place of exact numbers.
pub fn as_plain_text(field: &Arc<Field>) -> Arc<Field> {
    let plain = mordell_catalog::without_exact(field.data_type());
    Arc::new(Field::clone(field).with_data_type(plain))
}

/// Replaces an expression in place by the result of `change`.
pub fn update(expr: &mut Expr, change: impl FnOnce(Expr) -> Result<Expr>) -> Result<()> {
    *expr = change(std::mem::take(expr))?;
    Ok(())
}

/// Casts any exact numbers to text.
pub(super) fn to_text(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let found = expr.get_type(schema)?;
    Ok(if holds_exact(&found) { cast(expr, mordell_catalog::without_exact(&found)) } else { expr })
}

/// Casts any exact numbers and decimals to the nearest floats.
pub(crate) fn to_floats(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let found = expr.get_type(schema)?;
    Ok(match Class::of_type(&found) {
        Class::Exact => call(Exact::ToFloat, [expr]),
        Class::Decimal => cast(expr, map_leaf_types(&found, &|_| Some(DataType::Float64))),
        _ => expr,
    })
}

/// Returns the exact operand of an expression that only rounds it to a float. The quotient of two
/// decimals is such an expression.
pub(super) fn unrounded(expr: &Expr) -> Option<&Expr> {
    match called_by(expr)? {
        (Exact::ToFloat, [exact]) => Some(exact),
        _ => None,
    }
}

/// Returns whether an expression is a string literal that spells a number.
pub(super) fn is_number_in_quotes(expr: &Expr) -> bool {
    let text = expr.as_literal().and_then(|value| value.try_as_str()).flatten();
    text.is_some_and(|text| text.parse::<Number>().is_ok())
}
