//! Reads the words and names of the statements that DataFusion's parser does not know.

use datafusion::common::Result;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::engine::script::offsets;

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

/// Consumes all the remaining tokens, and returns their text without any final semicolons.
pub(super) fn rest(parser: &mut Parser, sql: &str) -> String {
    let start = parser.peek_token().span.start;
    let mut end = start;
    loop {
        match parser.next_token() {
            TokenWithSpan { token: Token::EOF, .. } => break,
            TokenWithSpan { token: Token::SemiColon, .. } => {}
            token => end = end.max(token.span.end),
        }
    }
    let mut offset = offsets(sql);
    sql[offset(start)..offset(end)].into()
}

/// Consumes a part in round brackets if one comes next, and returns the text inside them.
pub(super) fn text_in_brackets(parser: &mut Parser, sql: &str) -> Result<Option<String>> {
    let start = parser.peek_token().span.end;
    let mut depth = i32::from(parser.consume_token(&Token::LParen));
    while depth > 0 {
        let next = parser.next_token();
        depth += i32::from(next.token == Token::LParen) - i32::from(next.token == Token::RParen);
        if depth == 0 {
            let mut offset = offsets(sql);
            return Ok(Some(sql[offset(start)..offset(next.span.start)].into()));
        } else if next.token == Token::EOF {
            parser.expected::<()>("a closing bracket", next)?;
        }
    }
    Ok(None)
}

/// Returns whether the statement has no more tokens.
pub(super) fn is_at_end(parser: &Parser) -> bool {
    matches!(parser.peek_token_ref().token, Token::EOF | Token::SemiColon)
}
