//! Reads the words and names of the statements that DataFusion's parser does not know.

use datafusion::common::Result;
use datafusion::sql::sqlparser::parser::Parser;

/// Consumes these space-separated words if they all come next, and returns whether they did.
pub(super) fn take(parser: &mut Parser, words: &str) -> bool {
    let is_next =
        |(i, word)| parser.peek_nth_token_ref(i).token.to_string().eq_ignore_ascii_case(word);
    let found = words.split(' ').enumerate().all(is_next);
    words.split(' ').filter(|_| found).for_each(|_| parser.advance_token());
    found
}

/// Parses a name, after an optional `public.`, and folds it to lower case unless it is quoted.
pub(super) fn name(parser: &mut Parser) -> Result<String> {
    take(parser, "public .");
    let name = parser.parse_identifier()?;
    Ok(if name.quote_style.is_some() { name.value } else { name.value.to_lowercase() })
}

/// Consumes the first of these phrases that comes next, and returns whether there was one.
pub(super) fn take_any(parser: &mut Parser, phrases: &[&str]) -> bool {
    phrases.iter().any(|words| take(parser, words))
}
