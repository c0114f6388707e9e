//! Cutting a script into statements, and reading one: DataFusion's, or one of our own.

use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::sql::parser;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};
use mordell_udfs::syntax;

/// A longer chain of operators could overflow the stack while it is planned.
const MAX_OPERATORS: usize = 2_000;

/// Planning a chain of arithmetic takes cubic time, so each of its operators counts as this many.
const ARITHMETIC_WEIGHT: usize = 5;

pub(crate) enum Statement {
    Standard(parser::Statement),
    DropModel { name: String, if_exists: bool },
}

/// Reads one statement, with or without its semicolon.
pub(crate) fn parse(sql: &str) -> Result<Statement> {
    check_length_of_chains(sql)?;
    let mut reader = syntax::parser(sql)?;
    let [first, second] = reader.parser.peek_tokens();
    let is_word = |token: &Token, word: &str| token.to_string().eq_ignore_ascii_case(word);
    let statement = if is_word(&first, "drop") && is_word(&second, "model") {
        let parser = &mut reader.parser;
        parser.advance_token();
        parser.advance_token();
        let if_exists = parser.parse_keywords(&[Keyword::IF, Keyword::EXISTS]);
        let name = parser.parse_identifier()?;
        let name = if name.quote_style.is_some() { name.value } else { name.value.to_lowercase() };
        Statement::DropModel { name, if_exists }
    } else if ["begin", "start", "commit", "rollback"].iter().any(|word| is_word(&first, word)) {
        return not_impl_err!("transactions; each statement commits by itself");
    } else {
        Statement::Standard(reader.parse_statement()?)
    };
    while reader.parser.consume_token(&Token::SemiColon) {}
    let next = reader.parser.peek_token();
    if next.token != Token::EOF {
        reader.parser.expected::<()>("the end of the statement", next)?;
    }
    Ok(statement)
}

/// The parser limits nesting, but `1 + 1 + …` builds a tree of any depth without it.
fn check_length_of_chains(sql: &str) -> Result<()> {
    // For each open bracket, the operators since the last comma.
    let (mut chains, mut total) = (vec![0], 0);
    for token in Tokenizer::new(&syntax::Dialect, sql).tokenize().unwrap_or_default() {
        let last = chains.len() - 1;
        match token {
            Token::LParen | Token::LBracket => chains.push(0),
            Token::RParen | Token::RBracket if last > 0 => total -= chains.remove(last),
            Token::Comma => total -= std::mem::take(&mut chains[last]),
            Token::Whitespace(_)
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Period => {}
            Token::Word(word) if word.keyword == Keyword::NoKeyword => {}
            other => {
                let is_arithmetic =
                    matches!(other, Token::Plus | Token::Minus | Token::Mul | Token::Div);
                let weight = if is_arithmetic { ARITHMETIC_WEIGHT } else { 1 };
                (chains[last], total) = (chains[last] + weight, total + weight);
            }
        }
        if total > MAX_OPERATORS {
            return plan_err!(
                "an expression has too many operators in a row: the limit is {MAX_OPERATORS}, or {} of arithmetic",
                MAX_OPERATORS / ARITHMETIC_WEIGHT
            );
        }
    }
    Ok(())
}

/// A statement of a script.
pub(crate) struct Piece<'a> {
    pub sql: &'a str,
    /// The line on which it starts, from 1.
    pub line: usize,
    /// Whether a semicolon ends it.
    pub is_complete: bool,
}

/// The statements of a script. What lies between them is only space and comments.
pub(crate) fn split(script: &str) -> Vec<Piece<'_>> {
    let mut tokens = Vec::new();
    let failure =
        Tokenizer::new(&syntax::Dialect, script).tokenize_with_location_into_buf(&mut tokens).err();
    let (mut characters, mut here) = (script.chars(), Location::new(1, 1));
    let mut offset = |location: Location| {
        while here < location
            && let Some(c) = characters.next()
        {
            here = if c == '\n' {
                Location::new(here.line + 1, 1)
            } else {
                Location::new(here.line, here.column + 1)
            };
        }
        script.len() - characters.as_str().len()
    };
    let (mut pieces, mut start) = (Vec::new(), None);
    for token in &tokens {
        match (&token.token, start) {
            (Token::SemiColon, Some((from, line))) => {
                pieces.push(Piece {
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
    pieces.extend(start.map(|(from, line)| Piece {
        sql: &script[from..],
        line,
        is_complete: false,
    }));
    pieces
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
