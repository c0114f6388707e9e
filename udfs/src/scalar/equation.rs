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
            description: "The tidy spelling of a curve, with the same coefficients. Given an LMFDB or \
                Cremona label, such as `'11.a2'` or `'11a1'`, the curve that has it in the table `lmfdb`.",
            example: "SELECT curve(' [-1, 2/8] ')",
        },
        parameters: &[Parameter::Curve],
        required: 1,
        returns: |_| DataType::Utf8,
        reads: &[Dependency::Labels],
        body: Body::Costly(|columns, context| spell(&columns[0], context, true)),
    },
    Function {
        entry: Entry {
            usage: "try_curve(text)",
            description: "As `curve`, but NULL for a singular curve, an unknown label or any other text.",
            example: "SELECT try_curve('[0,0]'), try_curve('[0,1]')",
        },
        parameters: &[Parameter::Curve],
        required: 1,
        returns: |_| DataType::Utf8,
        reads: &[Dependency::Labels],
        body: Body::Check(|columns, context| spell(&columns[0], context, false)),
    },
    Function {
        entry: Entry {
            usage: "j_invariant(curve)",
            description: "The j-invariant, as an [exact number](sql.md#exact-numbers).",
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
            description: "The number of rational points of finite order.",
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

fn spell(column: &ArrayRef, context: &Context, is_strict: bool) -> Result<ArrayRef> {
    let texts = texts(column)?;
    let labelled = look_up(texts.iter().flatten().filter_map(Label::parse), context)?;
    let spelling = |text: &str| match Label::parse(text) {
        Some(label) => labelled.get(label.text).cloned().ok_or_else(|| label.unknown()),
        None => {
            let model = text.parse::<Model>().and_then(|model| model.curve().map(|_| model));
            Ok(model.map_err(external)?.to_string())
        }
    };
    let row =
        |_, text: &str| if is_strict { spelling(text).map(Some) } else { Ok(spelling(text).ok()) };
    Ok(Arc::new(StringArray::from(map_texts(&texts, row)?)))
}
