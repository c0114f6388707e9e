//! Adapts calls of DataFusion's scalar functions to exact numbers.
//!
//! Each function either computes with the numbers, passes them on, or reads their text.

use std::collections::HashSet;
use std::f64::consts::{LN_2, LN_10};
use std::sync::LazyLock;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit, when};
use datafusion::{functions, functions_nested};

use super::arithmetic::{raise, to_integer};
use super::comparisons::{make_comparable, unify};
use super::types::{Class, holds_exact, to_floats, to_text, unrounded, update};
use super::{Exact, Key};
use crate::kernel::{call, is_kernel};
use crate::scalar::Function;

/// What a function does with an exact argument.
#[derive(PartialEq)]
enum Role {
    /// The function computes with floats, unless [`exact_form`] has an exact replacement for it.
    Computes,
    /// The arguments in this range must have one type, since the result is made from them.
    Combines(std::ops::Range<usize>),
    /// The function only moves values, as an index into a list does.
    Moves,
    /// The function treats the number as text.
    ReadsText,
}

fn role(name: &str) -> Role {
    static MATH: LazyLock<HashSet<String>> = LazyLock::new(|| {
        functions::math::functions().iter().map(|udf| udf.name().to_owned()).collect()
    });
    static NESTED: LazyLock<HashSet<String>> = LazyLock::new(|| {
        let all = functions_nested::all_default_nested_functions();
        all.iter().map(|udf| udf.name().to_owned()).collect()
    });
    match name {
        "coalesce" | "nvl" | "greatest" | "least" | "make_array" | "array_append"
        | "array_prepend" | "array_concat" | "array_union" | "array_intersect" | "array_except"
        | "array_remove" | "array_remove_all" | "array_replace" | "array_replace_all" => {
            Role::Combines(0..usize::MAX)
        }
        "nvl2" => Role::Combines(1..3),
        "array_sum" | "array_avg" | "array_product" | "array_add" | "array_subtract"
        | "array_scale" | "array_normalize" | "array_distance" | "cosine_distance"
        | "inner_product" => Role::Computes,
        "string_to_array" | "array_to_string" => Role::ReadsText,
        "nullif" | "struct" | "named_struct" | "get_field" => Role::Moves,
        _ if MATH.contains(name) => Role::Computes,
        _ if NESTED.contains(name) => Role::Moves,
        _ => Role::ReadsText,
    }
}

/// Converts the arguments of a call to types that its function accepts, or replaces the call by an
/// exact kernel.
pub fn retype(mut function: ScalarFunction, schema: &DFSchema) -> Result<Expr> {
    // Otherwise `exact_number(3^100)` would be the digits of a float, presented as exact.
    if let ("exact_number", [argument]) = (function.func.name(), &mut function.args[..])
        && let Some(exact) = unrounded(argument)
    {
        *argument = exact.clone();
    }
    if is_kernel(&function.func) || Function::of(&function.func).is_some() {
        return Ok(Expr::ScalarFunction(function));
    }
    let types = function.args.iter().map(|it| it.get_type(schema)).collect::<Result<Vec<_>>>()?;
    let has_exact = types.iter().any(holds_exact);
    let role = role(function.name());
    let convert_all = |function: &mut ScalarFunction, convert: fn(Expr, &DFSchema) -> _| {
        function.args.iter_mut().try_for_each(|argument| update(argument, |it| convert(it, schema)))
    };
    match role {
        Role::Combines(ref places) => {
            let values = function.args.iter_mut().take(places.end).skip(places.start);
            unify(&mut values.collect::<Vec<_>>(), schema)?;
        }
        _ if !has_exact => {}
        Role::Computes => match exact_form(&function, &types, schema)? {
            Some(exact) => return Ok(exact),
            None => convert_all(&mut function, to_floats)?,
        },
        Role::Moves => {}
        Role::ReadsText => convert_all(&mut function, to_text)?,
    }
    let mut expr = Expr::ScalarFunction(function);
    if has_exact && expr.get_type(schema).is_err() {
        expr = with_integers(expr, &types, schema)?;
    }
    // A few functions return ordinary text in the type that is reserved for exact numbers.
    let makes_no_number = !has_exact || role == Role::ReadsText;
    if makes_no_number && expr.get_type(schema).is_ok() { to_text(expr, schema) } else { Ok(expr) }
}

/// Casts the exact arguments of a call to BIGINT, as `factorial` and `repeat` need.
fn with_integers(mut expr: Expr, types: &[DataType], schema: &DFSchema) -> Result<Expr> {
    if let Expr::ScalarFunction(function) = &mut expr {
        let exact = function.args.iter_mut().zip(types).filter(|(_, it)| **it == super::EXACT);
        for (argument, _) in exact {
            update(argument, |it| to_integer(super::arithmetic::to_exact(it, schema)?, schema))?;
        }
    }
    Ok(expr)
}

/// Returns the exact form of a call of a mathematical function, if it has one.
fn exact_form(
    function: &ScalarFunction,
    types: &[DataType],
    schema: &DFSchema,
) -> Result<Option<Expr>> {
    let ln = |x: &Expr| -> Result<Expr> {
        Ok(match Class::of(x, schema)? {
            Class::Exact => call(Exact::Ln, [x.clone()]),
            _ => functions::math::expr_fn::ln(cast(x.clone(), DataType::Float64)),
        })
    };
    let kernel = match (function.name(), &function.args[..]) {
        _ if types.iter().any(DataType::is_nested) => return Ok(None),
        ("ln", [x]) => return ln(x).map(Some),
        ("log2", [x]) => return Ok(Some(ln(x)? / lit(LN_2))),
        ("log10" | "log", [x]) => return Ok(Some(ln(x)? / lit(LN_10))),
        ("log", [base, x]) => return Ok(Some(ln(x)? / ln(base)?)),
        ("power", [base, exponent]) => {
            return raise(base.clone(), exponent.clone(), false, schema).map(Some);
        }
        _ if types.iter().any(DataType::is_floating) => return Ok(None),
        ("abs", [_]) => Exact::Abs,
        ("floor", [_]) => Exact::Floor,
        ("ceil", [_]) => Exact::Ceil,
        ("round", [_] | [_, _]) => Exact::Round,
        ("trunc", [_] | [_, _]) => Exact::Trunc,
        ("gcd", [_, _]) => Exact::Gcd,
        ("lcm", [_, _]) => Exact::Lcm,
        _ => return Ok(None),
    };
    Ok(Some(call(kernel, function.args.clone())))
}

/// Rewrites a call that compares or sorts its arguments, so that it uses their keys.
pub fn compare_by_keys(mut function: ScalarFunction, schema: &DFSchema) -> Result<Expr> {
    let name = function.name().to_owned();
    match (name.as_str(), &mut function.args[..]) {
        (
            "array_has" | "array_has_any" | "array_has_all" | "array_position" | "array_positions",
            [list, value, ..],
        ) => {
            make_comparable(&mut [list, value], true, schema)?;
        }
        ("nullif", [value, other]) if !value.is_volatile() => {
            let mut left = value.clone();
            let mut right = other.clone();
            make_comparable(&mut [&mut left, &mut right], true, schema)?;
            if left != *value || right != *other {
                let null = lit(datafusion::common::ScalarValue::try_from(value.get_type(schema)?)?);
                return when(left.eq(right), null).otherwise(value.clone());
            }
        }
        ("greatest" | "least" | "array_min" | "array_max" | "array_sort", _) => {
            let values = if name.starts_with("array") { 1 } else { usize::MAX };
            let result = Expr::ScalarFunction(function.clone()).get_type(schema)?;
            if let Some(unpack) = unpacker(&result) {
                for value in function.args.iter_mut().take(values) {
                    update(value, |it| pack(it, &result, schema))?;
                }
                return call(unpack, [Expr::ScalarFunction(function)]).cast_to(&result, schema);
            }
        }
        _ => {}
    }
    Ok(Expr::ScalarFunction(function))
}

/// Returns the kernel that undoes [`pack`], if values of this type must be packed to be ordered.
pub(super) fn unpacker(result: &DataType) -> Option<Key> {
    match Class::of_type(result) {
        Class::Exact => Some(Key::UnpackExact),
        Class::Float => Some(Key::UnpackFloat),
        _ => None,
    }
}

/// Converts a value to a reversible sort key. `result` is the type of the call that chooses among
/// such values.
pub(super) fn pack(value: Expr, result: &DataType, schema: &DFSchema) -> Result<Expr> {
    let leaf =
        if Class::of_type(result) == Class::Exact { super::EXACT } else { DataType::Float64 };
    let common = mordell_catalog::map_leaf_types(&value.get_type(schema)?, &|_| Some(leaf.clone()));
    Ok(call(Key::Pack, [value.cast_to(&common, schema)?]))
}
