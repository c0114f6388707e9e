//! Cutting a script into statements.

use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

use crate::engine::dialect;

/// A statement of a script.
pub(crate) struct ScriptStatement<'a> {
    pub sql: &'a str,
    /// The line on which it starts, from 1.
    pub line: usize,
    /// Whether a semicolon ends it.
    pub is_complete: bool,
}

/// The statements of a script. What lies between them is only space and comments.
pub(crate) fn split(script: &str) -> Vec<ScriptStatement<'_>> {
    let mut tokens = Vec::new();
    let failure = Tokenizer::new(&dialect::Dialect, script)
        .tokenize_with_location_into_buf(&mut tokens)
        .err();
    let mut offset = offsets(script);
    let (mut pieces, mut start) = (Vec::new(), None);
    for token in &tokens {
        match (&token.token, start) {
            (Token::SemiColon, Some((from, line))) => {
                pieces.push(ScriptStatement {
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
    // Text that cannot be read, such as an open quote, goes to the parser to be reported.
    let unread = failure.map(|_| tokens.last().map_or(Location::new(1, 1), |token| token.span.end));
    let start = start.or_else(|| unread.map(|location| (offset(location), location.line as usize)));
    pieces.extend(start.map(|(from, line)| ScriptStatement {
        sql: &script[from..],
        line,
        is_complete: false,
    }));
    pieces
}

/// Turns the parser's lines and columns, given in rising order, into places in the text.
pub(crate) fn offsets(text: &str) -> impl FnMut(Location) -> usize {
    let (mut characters, mut here) = (text.chars(), Location::new(1, 1));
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
    fn semicolons_in_quotes_and_comments_end_nothing() {
        let script = "-- é; a title\nSELECT 'é;', \"b;\" /* ; */;;\n\nSELECT 2; 'open;";
        let pieces: Vec<_> = split(script).iter().map(|p| (p.sql, p.line, p.is_complete)).collect();
        assert_eq!(
            pieces,
            [("SELECT 'é;', \"b;\" /* ; */", 2, true), ("SELECT 2", 4, true), ("'open;", 4, false)]
        );
    }
}
