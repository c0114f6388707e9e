//! Parses the elements when text such as `'{a,b}'` or `'[1,2]'` is cast to a list.
//!
//! Arrow would make the whole text a single element.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListBuilder, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result, exec_datafusion_err};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, TryCast};
use mordell_arith::excerpt;
use mordell_udfs::kernel::{Kernel, call};
use mordell_udfs::values::{element_type, list_of, texts};
use serde::{Deserialize, Serialize};

/// A kernel that splits a text into the list of its elements, which are still text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct ParseList {
    /// Whether text that is not a list gives NULL instead of an error.
    pub is_try: bool,
}

/// Wraps the operand of a cast from text to a list in one `ParseList` for each level of nesting.
pub(super) fn rewrite(expr: &mut Expr, schema: &DFSchema) -> Result<()> {
    let is_try = matches!(expr, Expr::TryCast(_));
    if let Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) = expr {
        let mut depth = 0;
        let mut target = field.data_type();
        while let Some(element) = element_type(target) {
            depth += 1;
            target = element;
        }
        if depth > 0 && expr.get_type(schema)?.is_string() {
            for _ in 0..depth {
                **expr = call(ParseList { is_try }, [std::mem::take(&mut **expr)]);
            }
        }
    }
    Ok(())
}

impl Kernel for ParseList {
    fn returns(&self, types: &[DataType]) -> DataType {
        mordell_catalog::map_leaf_types(&types[0], &|_| Some(list_of(DataType::Utf8)))
    }

    fn makes_nulls(&self) -> bool {
        self.is_try
    }

    fn evaluate(&self, columns: &[ArrayRef], _: &ConfigOptions) -> Result<ArrayRef> {
        mordell_udfs::numbers::map_leaves(&columns[0], &|leaf| {
            let mut lists = ListBuilder::new(StringBuilder::new());
            for text in &texts(leaf)? {
                match text.map(|text| parse_list(text).ok_or(text)) {
                    Some(Ok(elements)) => lists.append_value(elements),
                    Some(Err(text)) if !self.is_try => {
                        let text = excerpt(text);
                        return Err(exec_datafusion_err!(
                            "'{text}' is not a list; write a list as {{a,b}} or [a,b]"
                        ));
                    }
                    _ => lists.append_null(),
                }
            }
            Ok(Arc::new(lists.finish()))
        })
    }
}

/// Returns the elements of a list in Postgres's format, such as `{a,"b c",NULL}`, or `None` if the
/// text is not a list.
///
/// Square brackets may replace the braces. A nested list is returned as one element, unparsed.
pub(crate) fn parse_list(text: &str) -> Option<Vec<Option<String>>> {
    let text = text.trim();
    let (open, close) = [('{', '}'), ('[', ']')].into_iter().find(|it| text.starts_with(it.0))?;
    let inside = text.strip_prefix(open)?.strip_suffix(close)?.trim();
    let mut elements = Vec::new();
    let mut characters = inside.chars().chain((!inside.is_empty()).then_some(','));
    let mut element = String::new();
    let mut is_in_quotes = false;
    let mut was_quoted = false;
    let mut depth = 0u32;
    while let Some(c) = characters.next() {
        match c {
            '\\' => {
                element.extend((depth > 0).then_some(c).into_iter().chain([characters.next()?]))
            }
            '"' => {
                is_in_quotes = !is_in_quotes;
                was_quoted |= depth == 0;
                element.extend((depth > 0).then_some(c));
            }
            _ if is_in_quotes => element.push(c),
            ',' if depth == 0 => {
                let element = std::mem::take(&mut element);
                elements.push(match std::mem::take(&mut was_quoted) {
                    true => Some(element),
                    false => Some(element.trim().to_owned())
                        .filter(|it| !it.eq_ignore_ascii_case("null")),
                });
            }
            _ if c.is_whitespace() && (was_quoted || element.is_empty()) => {}
            _ => {
                depth = (depth + u32::from(c == open)).checked_sub(u32::from(c == close))?;
                element.push(c);
            }
        }
    }
    (!is_in_quotes && depth == 0).then_some(elements)
}

#[test]
fn datafusion_still_makes_one_element() {
    assert_eq!(super::stock("SELECT cardinality('{a,b}'::text[])"), "1");
}
