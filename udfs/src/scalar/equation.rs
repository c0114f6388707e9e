//! Functions that read a curve's equation and need no factoring.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, LargeStringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use mordell_arith::{Curve, Model, Progress};

use super::rows::{bigint_column, exact_column, list_column, map_rows, text_column};
use super::{Body, Function, Parameter};
use crate::numbers::EXACT;
use crate::values::{self, list_of, map_texts, texts};
use crate::{Context, Dependency, Entry, external};

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        entry: Entry {
            usage: "curve(text)",
            description: "Returns a curve's equation in the standard form `[a1,a2,a3,a4,a6]`. The \
                model is not changed; use `minimal_model` to minimise it. If the text is an LMFDB \
                or Cremona label, such as `'11.a2'` or `'11a1'`, the result is the curve with that \
                label in the table `lmfdb`. Every other function that takes a curve takes such a \
                label too.",
            example: "SELECT curve(' [-1, 2/8] ')",
        },
        parameters: &[Parameter::Curve],
        required: 1,
        returns: |_| DataType::Utf8,
        reads: &[Dependency::Labels],
        body: Body::Costly(standard_form),
    },
    Function {
        entry: Entry {
            usage: "try_curve(text)",
            description: "Works like `curve`, but returns NULL instead of an error if the text is \
                a singular curve, an unknown label, or not a curve at all.",
            example: "SELECT try_curve('[0,0]'), try_curve('[0,1]')",
        },
        parameters: &[Parameter::Curve],
        required: 1,
        returns: |_| DataType::Utf8,
        reads: &[Dependency::Labels],
        body: Body::Check(try_standard_form),
    },
    Function {
        entry: Entry {
            usage: "j_invariant(curve)",
            description: "Returns the j-invariant, as an [exact number](sql.md#exact-numbers).",
            example: "SELECT j_invariant('[0,0,1,-1,0]')",
        },
        parameters: &[Parameter::Curve],
        required: 1,
        returns: |_| EXACT,
        reads: &[],
        body: Body::Pure(|columns| {
            let j = |_, text: &str| Ok(Some(values::curve(text)?.j_invariant().to_string()));
            Ok(Arc::new(LargeStringArray::from(map_texts(&texts(&columns[0])?, j)?)))
        }),
    },
    Function {
        entry: Entry {
            usage: "torsion_order(curve)",
            description: "Returns the order of the torsion subgroup of E(Q).",
            example: "SELECT torsion_order('[0,-1,1,-10,-20]')",
        },
        parameters: &[Parameter::Curve],
        required: 1,
        returns: |_| DataType::Int64,
        reads: &[],
        body: Body::Costly(|columns, context| {
            let order = |_, text: &str| {
                context.monitor.check().map_err(external)?;
                Ok(Some(i64::from(values::curve(text)?.torsion_order())))
            };
            Ok(Arc::new(Int64Array::from(map_texts(&texts(&columns[0])?, order)?)))
        }),
    },
    Function::costly(
        Entry {
            usage: "torsion_structure(curve)",
            description: "Returns the invariant factors of the torsion subgroup as the LMFDB lists \
                them: `[]`, `[n]`, or `[2, n]` for Z/2 × Z/n.",
            example: "SELECT torsion_structure('[1,1,1,-10,-10]')",
        },
        &[Parameter::Curve],
        |_| list_of(DataType::Int64),
        |columns, context| {
            let structure = |row: &[&str]| Ok(row[0].parse::<Curve>()?.torsion_structure());
            Ok(list_column(map_rows(columns, context, structure)?, bigint_column))
        },
    ),
    Function::costly(
        Entry {
            usage: "cm_discriminant(curve)",
            description: "Returns the discriminant of the order by which the curve has complex \
                multiplication, or 0 if it has none.",
            example: "SELECT cm_discriminant('[0,0,1,0,0]')",
        },
        &[Parameter::Curve],
        |_| DataType::Int64,
        |columns, context| {
            let discriminant = |row: &[&str]| Ok(row[0].parse::<Curve>()?.cm_discriminant());
            Ok(bigint_column(map_rows(columns, context, discriminant)?))
        },
    ),
    Function::costly(
        Entry {
            usage: "ainvs(curve)",
            description: "Returns the coefficients a1, a2, a3, a4 and a6 of the model that you give, \
                as a list of [exact numbers](sql.md#exact-numbers).",
            example: "SELECT ainvs('y^2 + y = x^3 - x/4')",
        },
        &[Parameter::Curve],
        |_| list_of(EXACT),
        |columns, context| {
            let coefficients = |row: &[&str]| Ok(model(row[0])?.coefficients().to_vec());
            Ok(list_column(map_rows(columns, context, coefficients)?, exact_column))
        },
    ),
    Function::costly(
        Entry {
            usage: "c4(curve)",
            description: "Returns the invariant c4 of the model that you give, as an [exact \
                number](sql.md#exact-numbers). The c4 that goes with `discriminant(curve)` is \
                `c4(minimal_model(curve))`.",
            example: "SELECT c4('[0,0,1,-1,0]')",
        },
        &[Parameter::Curve],
        |_| EXACT,
        invariant::<0>,
    ),
    Function::costly(
        Entry {
            usage: "c6(curve)",
            description: "Works like `c4`, but returns the invariant c6.",
            example: "SELECT c6('[0,0,1,-1,0]')",
        },
        &[Parameter::Curve],
        |_| EXACT,
        invariant::<1>,
    ),
];

/// Reads an equation, and checks that it is not singular.
fn model(text: &str) -> mordell_arith::Result<Model> {
    text.parse::<Model>().and_then(|model| model.curve().map(|_| model))
}

/// Computes c4 if `INDEX` is 0, and c6 if it is 1.
fn invariant<const INDEX: usize>(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let value = |row: &[&str]| Ok(model(row[0])?.invariants()[INDEX].clone());
    Ok(exact_column(map_rows(columns, context, value)?))
}

/// Writes each equation in the standard form.
fn standard_form(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    Ok(text_column(map_rows(columns, context, |row| model(row[0]))?))
}

/// Works like [`standard_form`], but gives NULL for text that is not a curve.
fn try_standard_form(columns: &[ArrayRef], context: &Context) -> Result<ArrayRef> {
    let models = map_rows(columns, context, |row| Ok(model(row[0]).ok()))?;
    Ok(text_column(models.into_iter().map(Option::flatten)))
}
