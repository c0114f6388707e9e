//! Functions that read a curve's equation and need no factoring.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, LargeStringArray, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use mordell_arith::{Model, Progress};

use super::labels::{Label, look_up};
use super::{Body, Function, Parameter};
use crate::numbers::EXACT;
use crate::values::{self, map_texts, texts};
use crate::{Context, Dependency, Entry, external};

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        entry: Entry {
            usage: "curve(text)",
            description: "Returns a curve's equation in the standard form `[a1,a2,a3,a4,a6]`. The \
                model is not changed; use `minimal_model` to minimise it. If the text is an LMFDB \
                or Cremona label, such as `'11.a2'` or `'11a1'`, the result is the curve with that \
                label in the table `lmfdb`.",
            example: "SELECT curve(' [-1, 2/8] ')",
        },
        parameters: &[Parameter::Curve],
        required: 1,
        returns: |_| DataType::Utf8,
        reads: &[Dependency::Labels],
        body: Body::Costly(|columns, context| normalize_curves(&columns[0], context, true)),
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
        body: Body::Check(|columns, context| normalize_curves(&columns[0], context, false)),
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
];

/// Writes each equation in the standard form, and replaces each label by its curve.
///
/// Text that is neither a curve nor a known label is an error if `is_strict`, and otherwise gives
/// NULL.
fn normalize_curves(column: &ArrayRef, context: &Context, is_strict: bool) -> Result<ArrayRef> {
    let texts = texts(column)?;
    let labelled = look_up(texts.iter().flatten().filter_map(Label::parse), context)?;
    let normalize = |text: &str| match Label::parse(text) {
        Some(label) => labelled.get(label.text).cloned().ok_or_else(|| label.unknown()),
        None => {
            let model = text.parse::<Model>().and_then(|model| model.curve().map(|_| model));
            Ok(model.map_err(external)?.to_string())
        }
    };
    let row = |_, text: &str| {
        if is_strict { normalize(text).map(Some) } else { Ok(normalize(text).ok()) }
    };
    Ok(Arc::new(StringArray::from(map_texts(&texts, row)?)))
}
