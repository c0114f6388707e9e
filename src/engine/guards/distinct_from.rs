//! Parses `IS DISTINCT FROM` with the precedence that SQL gives it.
//!
//! sqlparser includes a following `AND` or `OR` in the right operand.
//!
//! Upstream: <https://github.com/apache/datafusion-sqlparser-rs/pull/2436>

use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::keywords::Keyword::{DISTINCT, FROM, IS, NOT};
use datafusion::sql::sqlparser::parser::{Parser, ParserError};

/// Parses `IS [NOT] DISTINCT FROM` and its right operand. Returns `None` if something else is next.
pub(crate) fn parse_distinct_from(
    parser: &mut Parser,
    left: &Expr,
    precedence: u8,
) -> Option<Result<Expr, ParserError>> {
    let operator = if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
        Expr::IsDistinctFrom
    } else if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) {
        Expr::IsNotDistinctFrom
    } else {
        return None;
    };
    Some(parser.parse_subexpr(precedence).map(|right| operator(left.clone().into(), right.into())))
}

#[test]
fn sqlparser_still_includes_and_in_the_right_operand() {
    assert_eq!(super::stock("SELECT true IS DISTINCT FROM true AND false"), "true");
}
