//! Translates the pattern of `SIMILAR TO` into a regular expression.
//!
//! DataFusion uses the pattern as a regular expression unchanged, so `%` is not a wildcard, and the
//! pattern may match only a part of the text.
//!
//! Upstream: <https://github.com/apache/datafusion/issues/22263>

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Value};
use mordell_udfs::kernel::Kernel;
use mordell_udfs::values::texts;
use serde::{Deserialize, Serialize};

use crate::engine::syntax::Marker;

/// A kernel that takes a pattern and its escape character, and returns the regular expression.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct SimilarToRegex;

pub(super) fn rewrite(expr: &mut Expr) {
    if let Expr::SimilarTo { negated, expr: text, pattern, escape_char } = expr {
        let escape =
            escape_char.take().map_or(Value::SingleQuotedString("\\".into()), |it| it.value);
        *expr = Expr::BinaryOp {
            left: text.clone(),
            op: if *negated {
                BinaryOperator::PGRegexNotMatch
            } else {
                BinaryOperator::PGRegexMatch
            },
            right: Marker::SimilarTo.between(*pattern.clone(), Expr::value(escape)).into(),
        };
    }
}

impl Kernel for SimilarToRegex {
    fn returns(&self, _: &[DataType]) -> DataType {
        DataType::Utf8
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        let patterns = texts(&columns[0])?;
        let escapes = texts(&columns[1])?;
        let rows = patterns.iter().zip(&escapes);
        let regex = |(pattern, escape): (Option<&str>, Option<&str>)| {
            Some(translate(pattern?, escape?.chars().next()))
        };
        Ok(Arc::new(StringArray::from_iter(rows.map(regex))))
    }
}

fn translate(pattern: &str, escape: Option<char>) -> String {
    let mut regex = String::from("(?s)^(?:");
    let mut characters = pattern.chars();
    let mut is_in_class = false;
    while let Some(c) = characters.next() {
        match c {
            _ if Some(c) == escape => regex.extend(['\\'].into_iter().chain(characters.next())),
            '%' if !is_in_class => regex.push_str(".*"),
            '_' if !is_in_class => regex.push('.'),
            '.' | '^' | '$' if !is_in_class => regex.extend(['\\', c]),
            '\\' => regex.push_str(r"\\"),
            _ => {
                is_in_class = c == '[' || is_in_class && c != ']';
                regex.push(c);
            }
        }
    }
    regex + ")$"
}

#[test]
fn datafusion_still_reads_the_pattern_as_a_regular_expression() {
    assert_eq!(super::stock("SELECT '11a1' SIMILAR TO '11a%', 'ab' SIMILAR TO 'a'"), "false,true");
}
