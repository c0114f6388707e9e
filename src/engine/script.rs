//! Splits a script into statements.

use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

use crate::engine::dialect;

/// A statement of a script.
pub(crate) struct ScriptStatement<'a> {
    pub sql: &'a str,
    /// The line on which the statement starts, counted from 1.
    pub line: usize,
    /// Whether a semicolon ends the statement.
    pub is_complete: bool,
}

/// Returns the statements of a script, without the white space and comments between them.
pub(crate) fn split(script: &str) -> Vec<ScriptStatement<'_>> {
    let mut tokens = Vec::new();
    let failure = Tokenizer::new(&dialect::Dialect, script)
        .tokenize_with_location_into_buf(&mut tokens)
        .err();
    let mut offset = offsets(script);
    let mut statements = Vec::new();
    let mut start = None;
    for token in &tokens {
        match (&token.token, start) {
            (Token::SemiColon, Some((from, line))) => {
                statements.push(ScriptStatement {
                    sql: &script[from..offset(token.span.start)],
                    line,
                    is_complete: true,
                });
                start = None;
            }
            (Token::Whitespace(_) | Token::SemiColon, _) | (_, Some(_)) => {}
            (_, None) => start = Some((offset(token.span.start), token.span.start.line as usize)),
        }
    }
    // Text that cannot be tokenized, such as an unclosed quote, becomes part of the last statement,
    // so that the parser reports it.
    let unread = failure.map(|_| tokens.last().map_or(Location::new(1, 1), |token| token.span.end));
    let start = start.or_else(|| unread.map(|location| (offset(location), location.line as usize)));
    statements.extend(start.map(|(from, line)| ScriptStatement {
        sql: &script[from..],
        line,
        is_complete: false,
    }));
    statements
}

/// Returns a function that converts the parser's line and column into a byte offset in `text`. It
/// must be called with locations in ascending order.
pub(crate) fn offsets(text: &str) -> impl FnMut(Location) -> usize {
    let mut characters = text.chars();
    let mut here = Location::new(1, 1);
    move |location| {
        while here < location
            && let Some(c) = characters.next()
        {
            here = if c == '\n' {
                Location::new(here.line + 1, 1)
            } else {
                Location::new(here.line, here.column + 1)
            };
        }
        text.len() - characters.as_str().len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn semicolons_in_quotes_and_comments_do_not_end_a_statement() {
        let script = "-- é; a title\nSELECT 'é;', \"b;\" /* ; */;;\n\nSELECT 2; 'open;";
        let statements: Vec<_> =
            split(script).iter().map(|p| (p.sql, p.line, p.is_complete)).collect();
        assert_eq!(
            statements,
            [("SELECT 'é;', \"b;\" /* ; */", 2, true), ("SELECT 2", 4, true), ("'open;", 4, false)]
        );
    }
}
