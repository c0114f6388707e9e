//! Defines mordell's SQL dialect, which is the generic dialect with `^` as a power.
//!
//! In the generic dialect `^` is a bitwise xor, so `10^5` would be 15.

use std::any::TypeId;

use datafusion::common::{Result, plan_err};
use datafusion::sql::parser::{DFParser, DFParserBuilder};
use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::dialect::{self, GenericDialect, Precedence};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};
use mordell_arith::excerpt;

use crate::engine::guards;

/// Returns a parser for a text in mordell's dialect.
pub(crate) fn parser(sql: &str) -> Result<DFParser<'_>> {
    let mut tokens =
        Tokenizer::new(&Dialect, sql).tokenize_with_location().map_err(ParserError::from)?;
    check_number_suffixes(&tokens)?;
    free_version_keywords(&mut tokens);
    free_index_keywords(&mut tokens);
    put_versions_before_aliases(&mut tokens);
    DFParserBuilder::new(tokens).with_dialect(&Dialect).build()
}

/// Turns `at`, `before` and `changes` into plain names, except in `AT (… =>` and `AT TIME ZONE`. The
/// parser would otherwise take an alias with one of these names for the version of a table.
fn free_version_keywords(tokens: &mut [TokenWithSpan]) {
    let mut rest = tokens;
    while let Some((first, following)) = rest.split_first_mut() {
        if let Token::Word(word) = &mut first.token
            && matches!(word.keyword, Keyword::AT | Keyword::BEFORE | Keyword::CHANGES)
        {
            let next = following.iter().map(|it| &it.token);
            let next =
                Vec::from_iter(next.filter(|it| !matches!(it, Token::Whitespace(_))).take(3));
            let is_clause = match next[..] {
                [Token::Word(word), ..] => word.keyword == Keyword::TIME,
                [Token::LParen, _, Token::RArrow] => true,
                _ => false,
            };
            if word.keyword != Keyword::AT || !is_clause {
                word.keyword = Keyword::NoKeyword;
            }
        }
        rest = following;
    }
}

/// Turns `index`, `key`, `fulltext` and `spatial` into plain names at the start of an item in a list.
/// The parser would otherwise take a column with one of these names for an index of MySQL's.
fn free_index_keywords(tokens: &mut [TokenWithSpan]) {
    use Keyword::{FULLTEXT, INDEX, KEY, SPATIAL};
    let mut starts_item = false;
    for TokenWithSpan { token, .. } in tokens {
        match token {
            Token::Whitespace(_) => continue,
            Token::Word(word)
                if starts_item && matches!(word.keyword, INDEX | KEY | FULLTEXT | SPATIAL) =>
            {
                word.keyword = Keyword::NoKeyword
            }
            _ => {}
        }
        starts_item = matches!(token, Token::LParen | Token::Comma);
    }
}

/// Turns DuckDB's `t AS a AT (…)` into `t AT (…) AS a`, the only order that the parser reads.
fn put_versions_before_aliases(tokens: &mut [TokenWithSpan]) {
    let keyword = |it: &TokenWithSpan| {
        if let Token::Word(word) = &it.token { Some(word.keyword) } else { None }
    };
    let is_text = |&i: &usize| !matches!(tokens[i].token, Token::Whitespace(_));
    let places = Vec::from_iter((0..tokens.len()).filter(is_text));
    for window in places.windows(4) {
        let &[second_last, last, at, next] = window else { continue };
        if keyword(&tokens[at]) != Some(Keyword::AT) || tokens[next].token != Token::LParen {
            continue;
        }
        let alias = match keyword(&tokens[second_last]) {
            None | Some(Keyword::FROM | Keyword::JOIN | Keyword::USING) => continue,
            Some(Keyword::AS) => second_last,
            Some(_) => last,
        };
        let mut depth = 0;
        let closes = |it: &TokenWithSpan| {
            depth += i32::from(it.token == Token::LParen) - i32::from(it.token == Token::RParen);
            depth == 0
        };
        if let Some(length) = tokens[next..].iter().position(closes) {
            tokens[alias..=next + length].rotate_left(at - alias);
            // The places of the tokens in the brackets have moved, so the search starts again.
            return put_versions_before_aliases(tokens);
        }
    }
}

/// Refuses a name that directly follows a number. The parser would read `2x` as 2 with the alias x.
fn check_number_suffixes(tokens: &[TokenWithSpan]) -> Result<()> {
    for pair in tokens.windows(2) {
        if let (Token::Number(digits, _), Token::Word(word)) = (&pair[0].token, &pair[1].token)
            && word.quote_style.is_none()
        {
            let written = excerpt(&format!("{digits}{word}"));
            let location = pair[0].span.start;
            return plan_err!(
                "{written}{location} is not a number; write * for a product, or AS before a name"
            );
        }
    }
    Ok(())
}

/// The SQL dialect that mordell reads.
#[derive(Debug)]
pub(crate) struct Dialect;

/// Implements each of the listed feature flags as the generic dialect does.
macro_rules! as_generic {
    ($($feature:ident)*) => {
        $(fn $feature(&self) -> bool {
            GenericDialect.$feature()
        })*
    };
}

impl dialect::Dialect for Dialect {
    fn dialect(&self) -> TypeId {
        TypeId::of::<GenericDialect>()
    }

    fn is_identifier_start(&self, c: char) -> bool {
        c.is_alphabetic() || c == '_'
    }

    fn is_identifier_part(&self, c: char) -> bool {
        c.is_alphanumeric() || c == '_'
    }

    /// Makes `^` bind more tightly than a product or a sign, and less tightly than a cast or an
    /// index.
    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        (parser.peek_token_ref().token == Token::Caret)
            .then(|| Ok(self.prec_value(Precedence::MulDivModOp) + 1))
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        guards::parse_distinct_from(parser, left, precedence)
    }

    /// Allows `100_000`, which would otherwise be read as 100 with the alias `_000`.
    fn supports_numeric_literal_underscores(&self) -> bool {
        true
    }

    /// Allows `t AT (VERSION => 12)`.
    fn supports_table_versioning(&self) -> bool {
        true
    }

    as_generic! {
        supports_array_typedef_with_brackets
        supports_bitwise_shift_operators
        supports_dictionary_syntax
        supports_explain_with_utility_options
        supports_filter_during_aggregation
        supports_from_first_select
        supports_group_by_expr
        supports_left_associative_joins_without_parens
        supports_nested_comments
        supports_parens_around_table_factor
        supports_projection_trailing_commas
        supports_select_wildcard_except
        supports_select_wildcard_exclude
        supports_select_wildcard_replace
        supports_string_escape_constant
        supports_struct_literal
        supports_unicode_string_literal
        supports_values_as_table_factor
        supports_window_clause_named_window_reference
        supports_window_function_null_treatment_arg
    }
}
