//! Functions that give other curves: twists and isogenous curves.

use datafusion::arrow::datatypes::DataType;
use mordell_arith::{Curve, Number};

use super::local::{map_curves, with_primes};
use super::rows::{list_column, map_rows, text_column};
use super::{Function, Parameter};
use crate::Entry;
use crate::values::list_of;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::costly(
        Entry {
            usage: "quadratic_twist(curve, d)",
            description: "Returns the minimal model of the quadratic twist by `d`, which is any \
                integer or fraction but 0. The twist of y² = f(x) is d·y² = f(x).",
            example: "SELECT quadratic_twist('[0,0,1,-1,0]', -3)",
        },
        &[Parameter::Curve, Parameter::Exact],
        |_| DataType::Utf8,
        |columns, context| {
            let twist = |row: &[&str]| {
                let d: Number = row[1].parse()?;
                row[0].parse::<Curve>()?.quadratic_twist(d.value(), &*context.monitor)
            };
            Ok(text_column(map_rows(columns, context, twist)?))
        },
    ),
    with_primes(
        Entry {
            usage: "minimal_twist(curve [, primes])",
            description: "Returns the minimal model of the quadratic twist with the least conductor. \
                Among several, it takes the one with the least absolute discriminant, and then the \
                one with c6 > 0. So all the quadratic twists of a curve give the same result.",
            example: "SELECT minimal_twist('[0,0,1,-9,-7]')",
        },
        |_| DataType::Utf8,
        |columns, context| {
            let twist =
                |curve: &Curve, primes: &[_]| curve.minimal_twist(primes, &*context.monitor);
            Ok(text_column(map_curves(columns, context, twist)?))
        },
    ),
    with_primes(
        Entry {
            usage: "isogenous_curves(curve [, primes])",
            description: "Returns the list of the minimal models of all the curves that are \
                isogenous to this one over Q, itself included. They are in the LMFDB's order, which \
                sorts them by their coefficients.",
            example: "SELECT unnest(isogenous_curves('[0,-1,1,0,0]')) AS curve",
        },
        |_| list_of(DataType::Utf8),
        |columns, context| {
            let class =
                |curve: &Curve, primes: &[_]| curve.isogenous_curves(primes, &*context.monitor);
            Ok(list_column(map_curves(columns, context, class)?, text_column))
        },
    ),
];
