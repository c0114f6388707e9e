//! Finds the parameters `$1`, `$2`, … in the text of a statement, and substitutes text for them.
//!
//! The statement is planned after the substitution, so a parameter can be a model's name, a bound
//! or an option.

use std::ops::Range;

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

use crate::engine::dialect;
use crate::engine::script::offsets;

/// The text of a statement, with its placeholders.
#[derive(Clone)]
pub(crate) struct Placeholders {
    pub sql: String,
    placeholders: Vec<Placeholder>,
}

/// One occurrence of a parameter in the text of a statement.
#[derive(Clone)]
pub(crate) struct Placeholder {
    span: Range<usize>,
    /// The index of the parameter, which is 0 for `$1`.
    pub parameter: usize,
    /// Whether the placeholder follows `=>`, and so is the value of an option.
    pub is_option: bool,
    /// Whether the placeholder precedes `::` or `^`, which bind more tightly than a minus sign.
    binds_tightly: bool,
}

impl Placeholders {
    pub fn find(sql: &str) -> Result<Self> {
        // If the text cannot be tokenised, the error is reported when the statement is parsed.
        let mut tokens =
            Tokenizer::new(&dialect::Dialect, sql).tokenize_with_location().unwrap_or_default();
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        let token_at = |i: Option<usize>| Some(&tokens.get(i?)?.token);
        let mut offset = offsets(sql);
        let mut placeholders = Vec::new();
        for (i, token) in tokens.iter().enumerate() {
            let Token::Placeholder(name) = &token.token else { continue };
            placeholders.push(Placeholder {
                span: offset(token.span.start)..offset(token.span.end),
                parameter: parameter_index(name)?,
                is_option: token_at(i.checked_sub(1)) == Some(&Token::RArrow),
                binds_tightly: matches!(
                    token_at(Some(i + 1)),
                    Some(Token::DoubleColon | Token::Caret)
                ),
            });
        }
        Ok(Self { sql: sql.into(), placeholders })
    }

    /// Returns the highest number of a parameter, or 0 if there is none.
    pub fn count(&self) -> usize {
        self.placeholders.iter().map(|placeholder| placeholder.parameter + 1).max().unwrap_or(0)
    }

    /// Returns the statement with the SQL from `value` in place of each placeholder.
    pub fn substitute(&self, value: impl Fn(&Placeholder) -> Result<String>) -> Result<String> {
        let mut sql = String::new();
        let mut end = 0;
        for placeholder in &self.placeholders {
            let value = match value(placeholder)? {
                negative if placeholder.binds_tightly && negative.starts_with('-') => {
                    format!("({negative})")
                }
                other => other,
            };
            // The spaces keep two minus signs from starting a comment, and two quoted strings from
            // merging.
            sql.extend([&self.sql[end..placeholder.span.start], " ", &value, " "]);
            end = placeholder.span.end;
        }
        Ok(sql + &self.sql[end..])
    }
}

/// Returns the index of the parameter that a placeholder names, which is 0 for `$1`.
pub(crate) fn parameter_index(name: &str) -> Result<usize> {
    let number = name.strip_prefix('$').and_then(|number| number.parse::<u16>().ok());
    let index = number.and_then(|number| usize::from(number).checked_sub(1));
    index.ok_or_else(|| plan_datafusion_err!("a parameter is written $1, $2, …; found {name}"))
}
