//! Number-theoretic functions of integers of any size.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use mordell_arith::{Integer, Number, Progress, integers};

use super::rows::{bigint_column, exact_column, integer, list_column, map_rows, struct_column};
use super::{Function, Parameter};
use crate::values::list_of;
use crate::{Context, Entry};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::costly(
        Entry {
            usage: "is_prime(n)",
            description: "Returns whether the integer `n` is a positive prime. Above 2^64 the answer \
                true rests on the Baillie–PSW test, which has no known exception but is no proof. \
                `n` may have 10,000 digits.",
            example: "SELECT is_prime(2^127 - 1)",
        },
        &[Parameter::Exact],
        |_| DataType::Boolean,
        |columns, context| test(columns, context, |n, _| integers::is_prime(n)),
    ),
    Function::costly(
        Entry {
            usage: "factor(n)",
            description: "Returns the factorisation of a non-zero integer, as a list of structs with \
                the fields `p` and `exponent`. A negative number has the factor −1 first. It is an \
                error if a factor [resists factoring](mathematics.md#conductors-and-root-numbers).",
            example: "SELECT unnest(factor(-360)) AS power",
        },
        &[Parameter::Exact],
        |_| list_of(power_column(Vec::new()).data_type().clone()),
        |columns, context| {
            let powers = |row: &[&str]| integers::factor(&integer(row[0])?, &*context.monitor);
            Ok(list_column(map_rows(columns, context, powers)?, power_column))
        },
    ),
    Function::costly(
        Entry {
            usage: "valuation(x, p)",
            description: "Returns the exponent of `p` in a non-zero integer or fraction `x`. It is \
                negative if `p` divides the denominator. `p` is any integer from 2 up.",
            example: "SELECT valuation(j_invariant('[0,-1,1,-10,-20]'), 11)",
        },
        &[Parameter::Exact, Parameter::Exact],
        |_| DataType::Int64,
        |columns, context| {
            let exponent = |row: &[&str]| {
                integers::valuation(row[0].parse::<Number>()?.value(), &integer(row[1])?)
            };
            Ok(bigint_column(map_rows(columns, context, exponent)?))
        },
    ),
    Function::costly(
        Entry {
            usage: "is_squarefree(n)",
            description: "Returns whether no square above 1 divides the integer `n`.",
            example: "SELECT is_squarefree(-30), is_squarefree(12)",
        },
        &[Parameter::Exact],
        |_| DataType::Boolean,
        |columns, context| test(columns, context, integers::is_squarefree),
    ),
    Function::costly(
        Entry {
            usage: "is_fundamental(d)",
            description: "Returns whether `d` is a fundamental discriminant: 1, or the discriminant \
                of a quadratic field.",
            example: "SELECT is_fundamental(-4), is_fundamental(3)",
        },
        &[Parameter::Exact],
        |_| DataType::Boolean,
        |columns, context| test(columns, context, integers::is_fundamental),
    ),
    Function::costly(
        Entry {
            usage: "kronecker(a, n)",
            description: "Returns the Kronecker symbol (a/n) of two integers: 1, 0 or −1.",
            example: "SELECT kronecker(-7, 2)",
        },
        &[Parameter::Exact, Parameter::Exact],
        |_| DataType::Int64,
        |columns, context| {
            let symbol = |row: &[&str]| Ok(integer(row[0])?.kronecker(&integer(row[1])?));
            Ok(bigint_column(map_rows(columns, context, symbol)?))
        },
    ),
];

/// Applies a test to the integer in each row.
fn test(
    columns: &[ArrayRef],
    context: &Context,
    holds: fn(&Integer, &dyn Progress) -> mordell_arith::Result<bool>,
) -> Result<ArrayRef> {
    let answers = map_rows(columns, context, |row| holds(&integer(row[0])?, &*context.monitor))?;
    Ok(Arc::new(BooleanArray::from(answers)))
}

fn power_column(powers: Vec<Option<(Integer, u32)>>) -> ArrayRef {
    let powers = || powers.iter().flatten();
    struct_column([
        ("p", exact_column(powers().map(|(p, _)| Some(p)))),
        ("exponent", bigint_column(powers().map(|&(_, exponent)| Some(exponent)))),
    ])
}
