//! Substitutes literals for the parameters `$1`, `$2`, … of a prepared statement.
//!
//! The statement is planned after the substitution, so a parameter can be a model's name, a bound
//! or an option.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use mordell_udfs::{Monitor, NeedsConstant, find_cause};
use pgwire::api::Type;

use super::literals::{literal, sample_value};
use crate::engine::dialect;
use crate::engine::parameter_types::parameter_types;
use crate::engine::script::offsets;
use crate::engine::session::Session;
use crate::engine::statement::parse;

/// The format code of a binary parameter or result column. The code for text is 0.
pub(super) const BINARY_FORMAT: i16 = 1;

/// The text of a prepared statement, with its placeholders and the types of its parameters.
#[derive(Clone)]
pub(super) struct Template {
    sql: String,
    placeholders: Vec<Placeholder>,
    /// The type that the client declared for each parameter, or `None` if it declared none.
    types: Vec<Option<Type>>,
    /// The types that were inferred for the undeclared parameters from how they are used.
    inferred: Vec<Option<Type>>,
}

/// One occurrence of a parameter in the text of a statement.
#[derive(Clone)]
struct Placeholder {
    span: Range<usize>,
    /// The index of the parameter, which is 0 for `$1`.
    parameter: usize,
    /// Whether the placeholder follows `=>`, where untyped text in braces is read as a list.
    may_be_list: bool,
    /// Whether the placeholder precedes `::` or `^`, which bind more tightly than a minus sign.
    binds_tightly: bool,
}

impl Template {
    /// Finds the placeholders in `sql`. `types` has the parameter types that the client declared.
    pub fn new(sql: &str, types: impl Iterator<Item = Option<Type>>) -> Result<Self> {
        // If the text cannot be tokenised, the error is reported when the statement runs.
        let mut tokens =
            Tokenizer::new(&dialect::Dialect, sql).tokenize_with_location().unwrap_or_default();
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        let word = |i: Option<usize>| {
            i.and_then(|i| tokens.get(i)).map_or(String::new(), |it| it.to_string().to_lowercase())
        };
        let mut offset = offsets(sql);
        let mut placeholders = Vec::new();
        for (i, token) in tokens.iter().enumerate() {
            let Token::Placeholder(name) = &token.token else { continue };
            let Some(number @ 1..) =
                name.strip_prefix('$').and_then(|number| number.parse::<u16>().ok())
            else {
                return plan_err!("a parameter is written $1, $2, …; found {name}");
            };
            placeholders.push(Placeholder {
                span: offset(token.span.start)..offset(token.span.end),
                parameter: usize::from(number) - 1,
                may_be_list: word(i.checked_sub(1)) == "=>",
                binds_tightly: ["::", "^"].contains(&word(Some(i + 1)).as_str()),
            });
        }
        let mut types: Vec<_> =
            types.map(|pg_type| pg_type.filter(|pg_type| *pg_type != Type::UNKNOWN)).collect();
        types.resize(
            placeholders
                .iter()
                .map(|placeholder| placeholder.parameter + 1)
                .fold(types.len(), usize::max),
            None,
        );
        Ok(Self { sql: sql.into(), placeholders, inferred: vec![None; types.len()], types })
    }

    fn type_of(&self, parameter: usize) -> &Type {
        self.types[parameter].as_ref().or(self.inferred[parameter].as_ref()).unwrap_or(&Type::TEXT)
    }

    pub fn has_parameters(&self) -> bool {
        !self.types.is_empty()
    }

    /// Returns the oid of each parameter's type. A parameter of unknown type counts as text.
    pub fn oids(&self) -> Vec<u32> {
        (0..self.types.len()).map(|parameter| self.type_of(parameter).oid()).collect()
    }

    /// Plans the statement to infer the parameter types that the client did not declare.
    ///
    /// `values` has the parameter values and their formats, if they have arrived. In that case a
    /// type is inferred only for a value that could be something other than text.
    ///
    /// If the statement cannot be planned, the error is reported when it is described or run.
    pub async fn infer_types(
        &mut self,
        session: &Session,
        monitor: &Arc<Monitor>,
        values: Option<(&[Option<Bytes>], &[i16])>,
    ) {
        let may_be_typed = |parameter: usize| {
            let reads_as = |value: &Bytes, pg_type| literal(Some(value), pg_type, false).is_some();
            let value = values.map(|(values, _)| values.get(parameter).and_then(Option::as_ref));
            let candidates = [Type::NUMERIC, Type::BOOL];
            value.is_none_or(|it| {
                it.is_some_and(|it| {
                    it.starts_with(b"{") || candidates.iter().any(|pg_type| reads_as(it, pg_type))
                })
            })
        };
        let is_unresolved =
            |&parameter: &usize| self.types[parameter].is_none() && may_be_typed(parameter);
        let mut unresolved: Vec<usize> = (0..self.types.len()).filter(is_unresolved).collect();
        let name = |parameter: usize| format!("${}", parameter + 1);
        while !unresolved.is_empty() {
            let sql = self.substitute(|placeholder| match values {
                _ if unresolved.contains(&placeholder.parameter) => Ok(name(placeholder.parameter)),
                Some((values, formats)) => self.literal_for(placeholder, values, formats),
                None => Ok(sample_value(self.type_of(placeholder.parameter))),
            });
            let Ok(statement) = sql.and_then(|sql| parse(&sql)) else { return };
            let found = match session.plan_only(statement, Arc::clone(monitor)).await {
                Ok(Some((_, plan))) => parameter_types(&plan).unwrap_or_default(),
                Ok(None) => return,
                Err(error) => {
                    let Some(constant) = find_cause::<NeedsConstant>(&error) else { return };
                    let Some(index) = unresolved.iter().position(|&it| name(it) == constant.name)
                    else {
                        return;
                    };
                    self.inferred[unresolved.remove(index)] = postgres_type(&constant.data_type);
                    continue;
                }
            };
            for parameter in unresolved.drain(..) {
                self.inferred[parameter] = found.get(&name(parameter)).and_then(postgres_type);
            }
        }
    }

    /// Returns the statement with an arbitrary value for each parameter, so that its columns can be
    /// found.
    pub fn with_sample_values(&self) -> String {
        self.substitute(|placeholder| Ok(sample_value(self.type_of(placeholder.parameter))))
            .unwrap_or_default()
    }

    /// Returns the statement with these values for its parameters. `formats` says which values are
    /// binary and which are text.
    pub fn fill(&self, values: &[Option<Bytes>], formats: &[i16]) -> Result<String> {
        if values.len() != self.types.len() {
            return plan_err!(
                "the statement takes {} parameter(s), found {}",
                self.types.len(),
                values.len()
            );
        }
        self.substitute(|placeholder| self.literal_for(placeholder, values, formats))
    }

    fn literal_for(
        &self,
        placeholder: &Placeholder,
        values: &[Option<Bytes>],
        formats: &[i16],
    ) -> Result<String> {
        let &Placeholder { parameter, may_be_list, binds_tightly, .. } = placeholder;
        let is_binary = formats.get(parameter).or(formats.first()) == Some(&BINARY_FORMAT);
        let value = values.get(parameter).and_then(Option::as_deref);
        let is_untyped_text = self.types[parameter].is_none() && !is_binary;
        let pg_type = self.type_of(parameter);
        // The engine accepts a fraction, or a number in quotes, where an integer is expected. So an
        // untyped value that does not fit its inferred type is tried as other types.
        let candidates = match *pg_type {
            Type::TEXT
                if is_untyped_text
                    && may_be_list
                    && value.is_some_and(|text| text.starts_with(b"{")) =>
            {
                vec![Type::TEXT_ARRAY]
            }
            Type::INT8 if is_untyped_text => vec![Type::INT8, Type::NUMERIC, Type::TEXT],
            _ if is_untyped_text => vec![pg_type.clone(), Type::TEXT],
            _ => vec![pg_type.clone()],
        };
        let written = candidates.iter().find_map(|pg_type| literal(value, pg_type, is_binary));
        let written = written.ok_or_else(|| {
            plan_datafusion_err!("cannot read the parameter ${} as {pg_type}", parameter + 1)
        })?;
        Ok(if binds_tightly && written.starts_with('-') { format!("({written})") } else { written })
    }

    fn substitute(&self, value: impl Fn(&Placeholder) -> Result<String>) -> Result<String> {
        let mut sql = String::new();
        let mut end = 0;
        for placeholder in &self.placeholders {
            // The spaces keep two minus signs from starting a comment, and two quoted strings from
            // merging.
            sql.extend([&self.sql[end..placeholder.span.start], " ", &value(placeholder)?, " "]);
            end = placeholder.span.end;
        }
        Ok(sql + &self.sql[end..])
    }
}

/// Returns the Postgres type in which a client should send a value, or `None` for text.
fn postgres_type(data_type: &DataType) -> Option<Type> {
    Some(match data_type {
        DataType::List(element) | DataType::LargeList(element) => {
            match postgres_type(element.data_type()) {
                Some(Type::INT8) => Type::INT8_ARRAY,
                Some(Type::FLOAT8) => Type::FLOAT8_ARRAY,
                Some(Type::NUMERIC) => Type::NUMERIC_ARRAY,
                Some(Type::BOOL) => Type::BOOL_ARRAY,
                _ => Type::TEXT_ARRAY,
            }
        }
        DataType::Boolean => Type::BOOL,
        DataType::Date32 => Type::DATE,
        DataType::Timestamp(_, None) => Type::TIMESTAMP,
        DataType::Timestamp(..) => Type::TIMESTAMPTZ,
        number if number.is_integer() => Type::INT8,
        number if number.is_floating() => Type::FLOAT8,
        number if number.is_numeric() => Type::NUMERIC,
        _ => return None,
    })
}
