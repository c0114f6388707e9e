//! Rewrites aggregates and window functions so that they do not wrap, round early, or sort numbers
//! as text.
//!
//! A rewritten call may become an expression around one or two calls, as `avg` does.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/24432>

use std::sync::Arc;

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::{DFSchema, Result, ScalarValue, not_impl_err};
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::{
    AggregateUDF, Expr, ExprSchemable, SortExpr, WindowFrame, WindowFrameBound, WindowFrameUnits,
    WindowFunctionDefinition, cast,
};

use super::calls::{pack, unpacker};
use super::comparisons::unify;
use super::keys::to_key;
use super::types::{Class, holds_exact, to_floats, to_text, update};
use super::{Checked, Exact, exact_sum};
use crate::kernel::call;

/// The aggregates that take exact numbers unconverted. Apart from `ExactSum`, they only choose
/// among their input's values or count them.
const TAKES_EXACT_NUMBERS: [&str; 11] = [
    "any_value",
    "approx_distinct",
    "array_agg",
    "count",
    "first_value",
    "grouping",
    "last_value",
    "max",
    "min",
    "nth_value",
    "ExactSum",
];

/// The parts that a call of an aggregate and of a window function have in common.
struct CallParts<'a> {
    name: String,
    arguments: &'a mut Vec<Expr>,
    order: &'a mut Vec<SortExpr>,
    is_distinct: bool,
}

fn parts(expr: &mut Expr) -> Option<CallParts<'_>> {
    match expr {
        Expr::AggregateFunction(call) => Some(CallParts {
            name: call.func.name().into(),
            arguments: &mut call.params.args,
            order: &mut call.params.order_by,
            is_distinct: call.params.distinct,
        }),
        Expr::WindowFunction(call) => {
            let call = &mut **call;
            Some(CallParts {
                name: call.fun.name().into(),
                arguments: &mut call.params.args,
                order: &mut call.params.order_by,
                is_distinct: call.params.distinct,
            })
        }
        _ => None,
    }
}

/// Returns a call of another aggregate of one argument, with the same filter, order and window.
fn with_function(call: &Expr, function: Arc<AggregateUDF>, argument: Expr) -> Expr {
    let mut call = call.clone();
    match &mut call {
        Expr::AggregateFunction(it) => (it.func, it.params.args) = (function, vec![argument]),
        Expr::WindowFunction(it) => {
            it.fun = WindowFunctionDefinition::AggregateUDF(function);
            it.params.args = vec![argument];
        }
        _ => {}
    }
    call
}

/// Rewrites a call whose type must change, which is one on exact numbers or a statistic of
/// decimals.
pub fn retype(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let is_window_only = matches!(&expr, Expr::WindowFunction(it)
        if matches!(it.fun, WindowFunctionDefinition::WindowUDF(_)));
    let Some(CallParts { name, arguments, .. }) = parts(&mut expr) else { return Ok(expr) };
    let Some(first) = arguments.first().cloned() else { return Ok(expr) };
    let found = first.get_type(schema)?;
    let mut convert_all = |convert: fn(Expr, &DFSchema) -> Result<Expr>| {
        arguments.iter_mut().try_for_each(|argument| update(argument, |it| convert(it, schema)))
    };
    match (name.as_str(), Class::of_type(&found)) {
        _ if found.is_nested() => {}
        ("sum", Class::Exact) => return Ok(with_function(&expr, exact_sum(), first)),
        ("avg", Class::Exact | Class::Decimal) => return Ok(mean(&expr, first, &found)),
        ("lag" | "lead", _) => {
            unify(&mut arguments.iter_mut().step_by(2).collect::<Vec<_>>(), schema)?;
        }
        ("string_agg", _) => convert_all(to_text)?,
        ("sum", _) => {}
        _ if is_window_only || TAKES_EXACT_NUMBERS.contains(&name.as_str()) => {}
        ("mcc", _) => convert_all(super::arithmetic::to_integer)?,
        _ => convert_all(to_floats)?,
    }
    // `string_agg` returns ordinary text in the type that is reserved for exact numbers.
    if name == "string_agg" && holds_exact(&expr.get_type(schema)?) {
        return to_text(expr, schema);
    }
    Ok(expr)
}

/// Returns an expression that divides the exact sum by the count, and rounds that to a float.
fn mean(average: &Expr, argument: Expr, found: &DataType) -> Expr {
    let count = with_function(average, count_udaf(), argument.clone());
    let quotient = call(Exact::Divide, [wide_sum(average, argument, found), count]);
    call(Exact::ToFloat, [quotient])
}

/// Returns a call that sums in a type so wide that no number of rows can overflow it.
fn wide_sum(call: &Expr, argument: Expr, found: &DataType) -> Expr {
    let wide = match *found {
        DataType::Decimal128(_, scale) => DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale),
        _ if found.is_integer() => DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0),
        _ => return with_function(call, exact_sum(), argument),
    };
    with_function(call, sum_udaf(), cast(argument, wide))
}

/// Rewrites a call without changing its type, so that it cannot wrap and compares values by their
/// keys.
pub fn compare_by_keys(mut expr: Expr, schema: &DFSchema) -> Result<Expr> {
    if let Expr::WindowFunction(window) = &mut expr {
        for key in &mut window.params.partition_by {
            update(key, |it| to_key(it, schema))?;
        }
        if let Some(key) = window.params.order_by.first()
            && holds_exact(&key.expr.get_type(schema)?)
        {
            range_to_groups(&mut window.params.window_frame)?;
        }
    }
    let result = expr.get_type(schema)?;
    let Some(CallParts { name, arguments, order, is_distinct }) = parts(&mut expr) else {
        return Ok(expr);
    };
    let first = arguments.first().cloned().unwrap_or_default();
    let found = first.get_type(schema)?;
    let chooses = matches!(name.as_str(), "min" | "max") || name == "array_agg" && is_distinct;
    let unpack = unpacker(&found).filter(|_| chooses);
    for key in order {
        update(&mut key.expr, |key| match unpack {
            // With DISTINCT, a sort key must be the argument itself.
            Some(_) if is_distinct && key == first => pack(key, &result, schema),
            _ => to_key(key, schema),
        })?;
    }
    if let Some(unpack) = unpack {
        arguments[0] = pack(first, &result, schema)?;
        return call(unpack, [expr]).cast_to(&result, schema);
    }
    let is_fixed_point = matches!(Class::of_type(&found), Class::Integer | Class::Decimal);
    match name.as_str() {
        "sum" if is_fixed_point && !is_widened(&first, schema)? => {
            let zero = Expr::Literal(ScalarValue::new_zero(&result)?, None);
            return Ok(call(Checked::NarrowSum, [wide_sum(&expr, first, &found), zero]));
        }
        "avg" if is_fixed_point => return Ok(mean(&expr, first, &found)),
        "median" if found.is_floating() => arguments[0] = to_key(first, schema)?,
        _ if is_distinct && (name == "count" || found.is_floating()) => {
            for argument in arguments {
                update(argument, |it| to_key(it, schema))?;
            }
        }
        _ => {}
    }
    Ok(expr)
}

/// Replaces a RANGE frame by a GROUPS frame, because RANGE cannot use the key of an exact number.
/// The two frames are the same without offsets, and a RANGE with an offset is refused.
fn range_to_groups(frame: &mut WindowFrame) -> Result<()> {
    if frame.units == WindowFrameUnits::Range {
        let has_offset =
            |end: &WindowFrameBound| !end.is_unbounded() && *end != WindowFrameBound::CurrentRow;
        if has_offset(&frame.start_bound) || has_offset(&frame.end_bound) {
            return not_impl_err!(
                "a RANGE of some width over exact numbers; cast them to DOUBLE or DECIMAL"
            );
        }
        frame.units = WindowFrameUnits::Groups;
    }
    Ok(())
}

/// Returns whether an argument already has the cast that [`wide_sum`] adds.
fn is_widened(argument: &Expr, schema: &DFSchema) -> Result<bool> {
    let Expr::Cast(cast) = argument else { return Ok(false) };
    Ok(match (cast.expr.get_type(schema)?, cast.field.data_type()) {
        (DataType::Decimal128(_, from), DataType::Decimal256(_, to)) => from == *to,
        (from, to) => {
            from.is_integer() && matches!(to, DataType::Decimal128(DECIMAL128_MAX_PRECISION, 0))
        }
    })
}
