//! Gives `FLOAT` the 53 bits of precision that it has in Postgres.
//!
//! DataFusion gives it 24 bits, whatever precision is asked for. `REAL` and `FLOAT(24)` keep their
//! 24 bits.

use datafusion::sql::sqlparser::ast::{
    ArrayElemTypeDef, DataType, ExactNumberInfo, Expr, Statement,
};

/// The precision of a single-precision float, in bits.
const SINGLE_BITS: u64 = 24;

pub(super) fn rewrite_statement(statement: &mut Statement) {
    match statement {
        Statement::CreateTable(table) => {
            table.columns.iter_mut().for_each(|column| widen(&mut column.data_type));
        }
        Statement::Prepare { data_types, .. } => data_types.iter_mut().for_each(widen),
        _ => {}
    }
}

pub(super) fn rewrite_expression(expr: &mut Expr) {
    match expr {
        Expr::Cast { data_type, .. } => widen(data_type),
        Expr::TypedString(text) => widen(&mut text.data_type),
        _ => {}
    }
}

fn widen(data_type: &mut DataType) {
    match data_type {
        DataType::Float(ExactNumberInfo::Precision(..=SINGLE_BITS)) => {}
        DataType::Float(_) => *data_type = DataType::Double(ExactNumberInfo::None),
        DataType::Array(
            ArrayElemTypeDef::SquareBracket(element, _) | ArrayElemTypeDef::AngleBracket(element),
        ) => widen(element),
        _ => {}
    }
}

#[test]
fn datafusion_still_rounds_float_to_24_bits() {
    assert_eq!(super::stock("SELECT 999999937::FLOAT(53)::BIGINT"), "999999936");
}
