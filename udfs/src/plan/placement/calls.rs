//! Finds the costly calls in an expression, and estimates what each costs.

use std::collections::HashMap;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable};

use crate::Context;
use crate::plan::failures::tried;
use crate::scalar::pass::Call;
use crate::scalar::{Body, Function};
use crate::tables::models::predict::Prediction;

/// Factoring a discriminant costs about as much as the traces to this bound.
const REACH_OF_OTHER_CALLS: u32 = 5_000;

/// Returns the function, its first argument and the others, if `expr` calls one of our functions
/// and those others are constants.
pub(super) fn with_constants(expr: &Expr) -> Option<(&'static Function, &Expr, Vec<ScalarValue>)> {
    let Expr::ScalarFunction(call) = expr else { return None };
    let (first, others) = call.args.split_first()?;
    let function = Function::of(&call.func)?;
    Some((
        function,
        first,
        others.iter().map(|it| it.as_literal().cloned()).collect::<Option<_>>()?,
    ))
}

/// Returns the curve argument and the call, if `expr` calls a function that the pass over the
/// primes computes, and its other arguments are constants.
pub(super) fn as_traces<'a>(
    expr: &'a Expr,
    schema: &DFSchema,
    context: Option<&Context>,
) -> Result<Option<(&'a Expr, Call)>> {
    let Some((function, curve, arguments)) = with_constants(expr) else { return Ok(None) };
    Ok(function.pass_call(&arguments, &expr.get_type(schema)?, context)?.map(|call| (curve, call)))
}

/// Returns the cost of a call, by which the conditions of a filter are ordered. A pass that factors
/// the discriminant comes last, after any test of the curve's conductor.
pub(super) fn cost(call: &Expr, schema: &DFSchema, context: Option<&Context>) -> u32 {
    match (as_traces(call, schema, context), call) {
        (Ok(Some((_, call))), _) => {
            call.reach().filter(|_| !call.needs_factoring()).unwrap_or(u32::MAX)
        }
        (_, Expr::ScalarFunction(call))
            if Function::of(&call.func).is_some_and(Function::returns_null_on_bad_input) =>
        {
            0
        }
        _ => REACH_OF_OTHER_CALLS,
    }
}

/// Returns whether an expression is itself a call that placement moves and shares.
pub(crate) fn is_costly(expr: &Expr) -> bool {
    let Expr::ScalarFunction(call) = expr else { return false };
    call.func.inner().is::<Prediction>()
        || Function::of(&call.func).is_some_and(|function| !matches!(function.body, Body::Pure(_)))
}

/// Returns the costly calls that `expr` makes for every row. Each call comes after the calls in its
/// arguments.
pub(super) fn calls(expr: &Expr) -> Vec<Expr> {
    let mut found = Vec::new();
    match expr {
        Expr::Case(case) => {
            found.extend(calls(case.expr.as_ref().unwrap_or(&case.when_then_expr[0].0)))
        }
        Expr::AggregateFunction(aggregate) if aggregate.params.filter.is_some() => {
            found.extend(aggregate.params.filter.iter().flat_map(|filter| calls(filter)));
        }
        Expr::Lambda(_) => {}
        _ if tried(expr).is_some() => {}
        _ => {
            let visit = |child: &Expr| {
                found.extend(calls(child));
                Ok(TreeNodeRecursion::Continue)
            };
            expr.apply_children(visit).ok();
        }
    }
    found.extend(is_costly(expr).then(|| expr.clone()));
    found
}

/// Replaces each call in `expr` that has been computed by the column that holds its result.
pub(super) fn replace(expr: Expr, columns: &HashMap<Expr, String>) -> Result<Expr> {
    let column = |expr| match columns.get(&expr) {
        Some(name) => Ok(Transformed::yes(Expr::Column(Column::from_name(name)))),
        None => Ok(Transformed::no(expr)),
    };
    expr.transform_down(column).data()
}
