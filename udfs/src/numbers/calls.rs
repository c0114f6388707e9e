//! DataFusion's scalar functions on exact numbers: each computes with them, passes them on, or
//! takes their text.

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
use super::types::{Class, holds_exact, to_floats, to_text, update};
use super::{Exact, Key};
use crate::kernel::{call, is_kernel};
use crate::scalar::Function;

/// What a function does with an exact argument.
#[derive(PartialEq)]
enum Role {
    /// It computes with floats, unless [`exactly`] has a better way.
    Computes,
    /// Its arguments in this range are values of one type, from which it makes its result.
    Combines(std::ops::Range<usize>),
    /// It only moves values, as an index into a list does.
    Moves,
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

/// Gives a call arguments of the types that it takes, or replaces it by an exact kernel.
pub fn retype(mut function: ScalarFunction, schema: &DFSchema) -> Result<Expr> {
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
        Role::Computes => match exactly(&function, &types, schema)? {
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
    // A few functions give their text the type that exact numbers have.
    let makes_no_number = !has_exact || role == Role::ReadsText;
    if makes_no_number && expr.get_type(schema).is_ok() { to_text(expr, schema) } else { Ok(expr) }
}

/// The call with BIGINT in place of its exact arguments, as `factorial` and `repeat` need.
fn with_integers(mut expr: Expr, types: &[DataType], schema: &DFSchema) -> Result<Expr> {
    if let Expr::ScalarFunction(function) = &mut expr {
        let exact = function.args.iter_mut().zip(types).filter(|(_, it)| **it == super::EXACT);
        for (argument, _) in exact {
            update(argument, |it| to_integer(super::arithmetic::to_exact(it, schema)?, schema))?;
        }
    }
    Ok(expr)
}

/// The exact form of a mathematical function, if it has one.
fn exactly(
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

/// Makes a call that compares or sorts its arguments go by their keys.
pub fn order(mut function: ScalarFunction, schema: &DFSchema) -> Result<Expr> {
    let name = function.name().to_owned();
    match (name.as_str(), &mut function.args[..]) {
        (
            "array_has" | "array_has_any" | "array_has_all" | "array_position" | "array_positions",
            [list, value, ..],
        ) => {
            make_comparable(&mut [list, value], true, schema)?;
        }
        ("nullif", [value, other]) if !value.is_volatile() => {
            let (mut left, mut right) = (value.clone(), other.clone());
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

/// The kernel that undoes [`pack`], if values of this type need packing to be put in order.
pub(super) fn unpacker(result: &DataType) -> Option<Key> {
    match Class::of_type(result) {
        Class::Exact => Some(Key::UnpackExact),
        Class::Float => Some(Key::UnpackFloat),
        _ => None,
    }
}

/// Packs one of the values from which a `result` is chosen.
pub(super) fn pack(value: Expr, result: &DataType, schema: &DFSchema) -> Result<Expr> {
    let leaf =
        if Class::of_type(result) == Class::Exact { super::EXACT } else { DataType::Float64 };
    let common = mordell_catalog::map_leaf_types(&value.get_type(schema)?, &|_| Some(leaf.clone()));
    Ok(call(Key::Pack, [value.cast_to(&common, schema)?]))
}
