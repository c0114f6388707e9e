//! Splits a script into statements.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

use crate::engine::dialect;

const CREATE_OR_REPLACE_JOB: [&str; 4] = ["create", "or", "replace", "job"];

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
    let mut block = Block::default();
    for token in &tokens {
        let is_in_block = block.contains(&token.token);
        match (&token.token, start) {
            (Token::SemiColon, _) if is_in_block => {}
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

/// Follows the tokens of a script, to find the semicolons inside `CREATE JOB … AS BEGIN … END`.
#[derive(Default)]
struct Block {
    /// The first words of the statement, in lower case.
    start: Vec<String>,
    is_job: bool,
    previous: Option<Keyword>,
    /// The number of `BEGIN`s and `CASE`s that are waiting for their `END`.
    depth: usize,
}

impl Block {
    /// Takes the next token, and returns whether it lies between a job's `BEGIN` and `END`.
    fn contains(&mut self, token: &Token) -> bool {
        let keyword = match token {
            Token::Whitespace(_) => return self.depth > 0,
            Token::SemiColon if self.depth == 0 => {
                *self = Self::default();
                return false;
            }
            Token::Word(word) => Some(word.keyword),
            _ => None,
        };
        if self.start.len() < CREATE_OR_REPLACE_JOB.len() {
            self.start.push(token.to_string().to_lowercase());
            self.is_job |= self.start == ["create", "job"] || self.start == CREATE_OR_REPLACE_JOB;
        }
        let follows_as = self.previous == Some(Keyword::AS);
        match (keyword, self.depth) {
            (Some(Keyword::BEGIN), 0) if self.is_job && follows_as => self.depth = 1,
            (Some(Keyword::CASE), 1..) if !follows_as => self.depth += 1,
            (Some(Keyword::END), 1..) if !follows_as => self.depth -= 1,
            _ => {}
        }
        self.previous = keyword;
        self.depth > 0
    }
}

/// Returns the statements of a job, whose text is one statement or `BEGIN …; …; END`.
pub(crate) fn job_statements(sql: &str) -> Vec<&str> {
    let mut tokens =
        Tokenizer::new(&dialect::Dialect, sql).tokenize_with_location().unwrap_or_default();
    tokens.retain(|it| !matches!(it.token, Token::Whitespace(_) | Token::SemiColon));
    let is = |token: &Token, keyword| matches!(token, Token::Word(word) if word.keyword == keyword);
    match &tokens[..] {
        [first, .., last] if is(&first.token, Keyword::BEGIN) && is(&last.token, Keyword::END) => {
            let mut offset = offsets(sql);
            let inside = &sql[offset(first.span.end)..offset(last.span.start)];
            split(inside).iter().map(|statement| statement.sql).collect()
        }
        _ => vec![sql],
    }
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

    #[test]
    fn a_job_ends_after_the_end_of_its_block() {
        let body = "BEGIN SELECT CASE WHEN a THEN 1 END; SELECT 2 AS end; END";
        let script = format!("create job j SCHEDULE '@daily' AS {body}; BEGIN; SELECT 1; END;");
        let statements = split(&script);
        assert_eq!(statements.len(), 4);
        assert!(statements[0].sql.ends_with(body));
        assert_eq!(job_statements(body), ["SELECT CASE WHEN a THEN 1 END", "SELECT 2 AS end"]);
        assert!(!split("CREATE JOB j SCHEDULE '@daily' AS BEGIN VACUUM;")[0].is_complete);
    }
}
