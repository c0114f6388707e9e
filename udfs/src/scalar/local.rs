//! Functions that need a factorisation: the minimal model and the invariants of the bad primes.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, Decimal128Array, Float64Array, Int64Array, LargeStringArray, StringArray,
};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err};
use mordell_arith::{
    Curve, Integer, LocalData, MAX_DIGITS, Progress, Reduction, excerpt, parse_integer,
};

use super::rows::{bigint_column, exact_column, list_column, struct_column, text_column};
use super::{ColumnFunction, Function, Parameter};
use crate::numbers::EXACT;
use crate::values::{self, list_of, map_texts, texts};
use crate::{Context, Entry, external};

/// Returns a function of the form `name(curve [, primes])`.
pub(super) const fn with_primes(
    entry: Entry,
    returns: fn(&[DataType]) -> DataType,
    body: ColumnFunction,
) -> Function {
    Function::costly(entry, &[Parameter::Curve, Parameter::Primes], returns, body).requiring(1)
}

pub(super) const FUNCTIONS: &[Function] = &[
    with_primes(
        Entry {
            usage: "minimal_model(curve [, primes])",
            description: "Returns the reduced minimal model, which is the global minimal model \
                with a1 and a3 in {0, 1} and a2 in {−1, 0, 1}. This function and the others that \
                take `primes` have to [factor](mathematics.md#conductors-and-root-numbers) all or \
                part of the discriminant. If that fails, pass a list of the bad primes that you \
                know as `primes`.",
            example: "SELECT minimal_model('[-1296,11664]')",
        },
        |_| DataType::Utf8,
        |columns, context| {
            let model = |curve: &Curve, primes: &[Integer]| {
                Ok(curve.minimal_model(primes, &*context.monitor)?.to_string())
            };
            Ok(Arc::new(StringArray::from(map_curves(columns, context, model)?)))
        },
    ),
    with_primes(
        Entry {
            usage: "discriminant(curve [, primes])",
            description: "Returns the minimal discriminant, as an [exact \
                number](sql.md#exact-numbers).",
            example: "SELECT discriminant('[0,-1,1,-10,-20]')",
        },
        |_| EXACT,
        |columns, context| {
            let discriminant = |curve: &Curve, primes: &[Integer]| {
                Ok(curve.discriminant(primes, &*context.monitor)?.to_string())
            };
            Ok(Arc::new(LargeStringArray::from(map_curves(columns, context, discriminant)?)))
        },
    ),
    with_primes(
        Entry {
            usage: "conductor(curve [, primes])",
            description: "Returns the conductor. Its type is DECIMAL(38, 0), so it sorts and \
                compares as a number. A conductor of more than 38 digits is an error; use \
                `conductor_text` or `log_conductor` for such a curve. If the discriminant is too \
                hard to factor, pass a list of the bad primes that you know as `primes`.",
            example: "SELECT conductor('[0,0,1,-1,0]')",
        },
        |_| DataType::Decimal128(38, 0),
        |columns, context| {
            let to_decimal = |Reduction { conductor, .. }| {
                conductor.to_i128().filter(|&n| n < 10i128.pow(38)).ok_or_else(|| {
                    let conductor = excerpt(&conductor.to_string());
                    exec_datafusion_err!(
                        "the conductor {conductor} has more than 38 digits; use conductor_text or \
                         log_conductor"
                    )
                })
            };
            let conductors =
                reductions(columns, context)?.map(|row| row.map(to_decimal).transpose());
            Ok(Arc::new(
                conductors.collect::<Result<Decimal128Array>>()?.with_precision_and_scale(38, 0)?,
            ))
        },
    ),
    with_primes(
        Entry {
            usage: "conductor_text(curve [, primes])",
            description: "Returns the conductor as an [exact number](sql.md#exact-numbers), which \
                may have any number of digits.",
            example: "SELECT conductor_text('[0,1000000000000000000000000000057]', [1000000000000000000000000000057])",
        },
        |_| EXACT,
        |columns, context| {
            Ok(Arc::new(LargeStringArray::from_iter(
                reductions(columns, context)?.map(|row| Some(row?.conductor.to_string())),
            )))
        },
    ),
    with_primes(
        Entry {
            usage: "log_conductor(curve [, primes])",
            description: "Returns the natural logarithm of the conductor. The conductor may have \
                any number of digits.",
            example: "SELECT round(log_conductor('[0,0,1,-1,0]'), 6) AS log_n",
        },
        |_| DataType::Float64,
        |columns, context| {
            Ok(Arc::new(Float64Array::from_iter(
                reductions(columns, context)?.map(|row| Some(row?.log_conductor())),
            )))
        },
    ),
    with_primes(
        Entry {
            usage: "root_number(curve [, primes])",
            description: "Returns the global root number, 1 or −1, which is the sign in the \
                functional equation of L(E, s).",
            example: "SELECT root_number('[0,0,1,-1,0]')",
        },
        |_| DataType::Int64,
        |columns, context| {
            Ok(Arc::new(Int64Array::from_iter(
                reductions(columns, context)?.map(|row| Some(i64::from(row?.root_number))),
            )))
        },
    ),
    with_primes(
        Entry {
            usage: "tamagawa_product(curve [, primes])",
            description: "Returns the product of the Tamagawa numbers c_p over the bad primes. A \
                product of 2^63 or more does not fit a BIGINT, and is an error.",
            example: "SELECT tamagawa_product('[0,-1,1,-10,-20]')",
        },
        |_| DataType::Int64,
        |columns, context| {
            let to_bigint = |Reduction { tamagawa_product: product, .. }| {
                let shown = || excerpt(&product.to_string());
                product.to_i64().ok_or_else(|| {
                    exec_datafusion_err!("the Tamagawa product {} does not fit a BIGINT", shown())
                })
            };
            let products = reductions(columns, context)?.map(|row| row.map(to_bigint).transpose());
            Ok(Arc::new(products.collect::<Result<Int64Array>>()?))
        },
    ),
    with_primes(
        Entry {
            usage: "real_period(curve [, primes])",
            description: "Returns the real period Ω, normalised as in the Birch and \
                Swinnerton-Dyer formula and in the LMFDB. It is the least positive real period of \
                the minimal model, doubled if the discriminant is positive. PARI's `omega[1]` is \
                the period before doubling.",
            example: "SELECT round(real_period('[0,0,1,-1,0]'), 9) AS period",
        },
        |_| DataType::Float64,
        |columns, context| {
            let period =
                |curve: &Curve, primes: &[Integer]| curve.real_period(primes, &*context.monitor);
            Ok(Arc::new(Float64Array::from(map_curves(columns, context, period)?)))
        },
    ),
    with_primes(
        Entry {
            usage: "faltings_height(curve [, primes])",
            description: "Returns the Faltings height as the LMFDB defines it: −½ times the logarithm \
                of the area of the minimal model's period lattice. It is not the stable height.",
            example: "SELECT round(faltings_height('[0,-1,1,-10,-20]'), 9) AS height",
        },
        |_| DataType::Float64,
        |columns, context| {
            let height = |curve: &Curve, primes: &[Integer]| {
                curve.faltings_height(primes, &*context.monitor)
            };
            Ok(Arc::new(Float64Array::from(map_curves(columns, context, height)?)))
        },
    ),
    with_primes(
        Entry {
            usage: "bad_primes(curve [, primes])",
            description: "Returns the primes of bad reduction in increasing order, as a list of \
                [exact numbers](sql.md#exact-numbers).",
            example: "SELECT bad_primes('[1,0,1,4,-6]')",
        },
        |_| list_of(EXACT),
        |columns, context| {
            let primes =
                |all: Vec<Option<LocalData>>| exact_column(all.into_iter().map(|it| Some(it?.p)));
            Ok(list_column(local_data(columns, context)?, primes))
        },
    ),
    with_primes(
        Entry {
            usage: "local_data(curve [, primes])",
            description: "Returns a list with a struct for each bad prime. Its fields are `p`, the \
                Kodaira symbol `kodaira`, `conductor_exponent`, the Tamagawa number `tamagawa`, \
                `reduction` and the local `root_number`. The reduction is `split multiplicative`, \
                `nonsplit multiplicative` or `additive`.",
            example: "SELECT d['p'] AS p, d['kodaira'] AS kodaira, d['reduction'] AS reduction\n\
                FROM (SELECT unnest(local_data('[0,1,0,4,4]')) AS d)",
        },
        |_| list_of(local_data_column(Vec::new()).data_type().clone()),
        |columns, context| Ok(list_column(local_data(columns, context)?, local_data_column)),
    ),
];

fn local_data(columns: &[ArrayRef], context: &Context) -> Result<Vec<Option<Vec<LocalData>>>> {
    map_curves(columns, context, |curve, primes| curve.local_data(primes, &*context.monitor))
}

fn local_data_column(data: Vec<Option<LocalData>>) -> ArrayRef {
    let data = || data.iter().flatten();
    struct_column([
        ("p", exact_column(data().map(|local| Some(&local.p)))),
        ("kodaira", text_column(data().map(|local| Some(local.kodaira)))),
        ("conductor_exponent", bigint_column(data().map(|local| Some(local.conductor_exponent)))),
        ("tamagawa", bigint_column(data().map(|local| Some(local.tamagawa)))),
        ("reduction", text_column(data().map(|local| Some(local.reduction())))),
        ("root_number", bigint_column(data().map(|local| Some(local.root_number)))),
    ])
}

/// Returns the conductor and the other invariants of the bad primes for each row's curve.
fn reductions(
    columns: &[ArrayRef],
    context: &Context,
) -> Result<impl Iterator<Item = Option<Reduction>> + use<>> {
    let reductions: Vec<_> =
        map_curves(columns, context, |curve, primes| curve.reduction(primes, &*context.monitor))?;
    Ok(reductions.into_iter())
}

/// Applies `compute` to each row's curve and known primes. A NULL list of primes counts as empty.
pub(super) fn map_curves<T: Send>(
    columns: &[ArrayRef],
    context: &Context,
    compute: impl Fn(&Curve, &[Integer]) -> mordell_arith::Result<T> + Sync,
) -> Result<Vec<Option<T>>> {
    let lists = columns.get(1).map(|column| texts(column)).transpose()?;
    map_texts(&texts(&columns[0])?, |row, text| {
        context.monitor.check().map_err(external)?;
        let list =
            lists.as_ref().filter(|lists| lists.is_valid(row)).map_or("", |lists| lists.value(row));
        Ok(Some(compute(&values::curve(text)?, &known_primes(list)?).map_err(external)?))
    })
}

/// Parses a list of integers such as `[2,3]`. It does not check that they are prime.
fn known_primes(list: &str) -> Result<Vec<Integer>> {
    let cells = list.trim().trim_start_matches('[').trim_end_matches(']').split(',');
    let prime = |cell: &str| {
        let number = Some(cell).filter(|cell| cell.len() <= MAX_DIGITS).and_then(parse_integer);
        number.ok_or_else(|| {
            exec_datafusion_err!("expected a list of primes, found {}", excerpt(list))
        })
    };
    cells.filter(|cell| !cell.trim().is_empty()).map(prime).collect()
}
