//! Gives the type of exact numbers a name in SQL, and writes other types by their SQL names.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, IntervalUnit, TimeUnit};
use datafusion::common::Result;
use datafusion::logical_expr::planner::TypePlanner;
use datafusion::sql::sqlparser::ast;
use mordell_catalog::EXACT;

const EXACT_NAME: &str = "EXACT_NUMBER";

/// The planner of the type `EXACT_NUMBER`.
#[derive(Debug)]
pub(super) struct ExactTypePlanner;

impl TypePlanner for ExactTypePlanner {
    fn plan_type_field(&self, sql_type: &ast::DataType) -> Result<Option<FieldRef>> {
        let is_exact = matches!(sql_type, ast::DataType::Custom(..))
            && sql_type.to_string().eq_ignore_ascii_case(EXACT_NAME);
        Ok(is_exact.then(|| Arc::new(Field::new("", EXACT, true))))
    }
}

/// Returns the name by which `CREATE TABLE` declares a type, if there is one.
pub(super) fn sql_name(data_type: &DataType) -> Option<String> {
    use DataType::*;
    let name = match data_type {
        Boolean => "BOOLEAN",
        Int8 => "TINYINT",
        Int16 => "SMALLINT",
        Int32 => "INT",
        Int64 => "BIGINT",
        UInt8 => "TINYINT UNSIGNED",
        UInt16 => "SMALLINT UNSIGNED",
        UInt32 => "INT UNSIGNED",
        UInt64 => "BIGINT UNSIGNED",
        Float32 => "REAL",
        Float64 => "DOUBLE",
        Utf8 => "TEXT",
        &EXACT => EXACT_NAME,
        Binary => "BYTEA",
        Date32 => "DATE",
        Time64(TimeUnit::Nanosecond) => "TIME",
        Timestamp(TimeUnit::Nanosecond, None) => "TIMESTAMP",
        Interval(IntervalUnit::MonthDayNano) => "INTERVAL",
        Decimal128(precision, scale @ 0..) => {
            return Some(format!("DECIMAL({precision}, {scale})"));
        }
        List(element) => return Some(sql_name(element.data_type())? + "[]"),
        _ => return None,
    };
    Some(name.into())
}
