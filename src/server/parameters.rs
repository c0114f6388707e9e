//! A statement with `$1`, `$2`, …, and its parameters written into it as literals.
//!
//! It is planned after that, so a parameter can be a model's name, a bound or an option.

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

#[derive(Clone)]
pub(super) struct Template {
    sql: String,
    placeholders: Vec<ParameterUse>,
    /// `None` where the client has left the type to us.
    types: Vec<Option<Type>>,
    /// What the places of the other parameters say of their types.
    inferred: Vec<Option<Type>>,
}

#[derive(Clone)]
struct ParameterUse {
    place: Range<usize>,
    parameter: usize,
    /// After `=>`, where untyped text in braces is a list.
    may_be_list: bool,
    /// Before `::` or `^`, which bind more tightly than a minus.
    binds_tightly: bool,
}

impl Template {
    pub fn new(sql: &str, types: impl Iterator<Item = Option<Type>>) -> Result<Self> {
        // Text that cannot be read is reported when it runs.
        let mut tokens =
            Tokenizer::new(&dialect::Dialect, sql).tokenize_with_location().unwrap_or_default();
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        let word = |i: Option<usize>| {
            i.and_then(|i| tokens.get(i)).map_or(String::new(), |it| it.to_string().to_lowercase())
        };
        let (mut offset, mut placeholders) = (offsets(sql), Vec::new());
        for (i, token) in tokens.iter().enumerate() {
            let Token::Placeholder(name) = &token.token else { continue };
            let Some(number @ 1..) =
                name.strip_prefix('$').and_then(|number| number.parse::<u16>().ok())
            else {
                return plan_err!("a parameter is written $1, $2, …; found {name}");
            };
            placeholders.push(ParameterUse {
                place: offset(token.span.start)..offset(token.span.end),
                parameter: usize::from(number) - 1,
                may_be_list: word(i.checked_sub(1)) == "=>",
                binds_tightly: ["::", "^"].contains(&word(Some(i + 1)).as_str()),
            });
        }
        let mut types: Vec<_> =
            types.map(|kind| kind.filter(|kind| *kind != Type::UNKNOWN)).collect();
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

    pub fn oids(&self) -> Vec<u32> {
        (0..self.types.len()).map(|parameter| self.type_of(parameter).oid()).collect()
    }

    /// Plans the statement to find the types that the client has left to us. Where the `values` have
    /// come, only those matter that could be something other than text.
    ///
    /// A statement that cannot be planned shows its error when it is described or run.
    pub async fn infer(
        &mut self,
        session: &Session,
        monitor: &Arc<Monitor>,
        values: Option<(&[Option<Bytes>], &[i16])>,
    ) {
        let may_be_typed = |parameter: usize| {
            let reads_as = |value: &Bytes, kind| literal(Some(value), kind, false).is_some();
            let value = values.map(|(values, _)| values.get(parameter).and_then(Option::as_ref));
            let kinds = [Type::NUMERIC, Type::BOOL];
            value.is_none_or(|it| {
                it.is_some_and(|it| {
                    it.starts_with(b"{") || kinds.iter().any(|kind| reads_as(it, kind))
                })
            })
        };
        let is_open =
            |&parameter: &usize| self.types[parameter].is_none() && may_be_typed(parameter);
        let mut open: Vec<usize> = (0..self.types.len()).filter(is_open).collect();
        let name = |parameter: usize| format!("${}", parameter + 1);
        while !open.is_empty() {
            let sql = self.with(|placeholder| match values {
                _ if open.contains(&placeholder.parameter) => Ok(name(placeholder.parameter)),
                Some((values, formats)) => self.written(placeholder, values, formats),
                None => Ok(sample_value(self.type_of(placeholder.parameter))),
            });
            let Ok(statement) = sql.and_then(|sql| parse(&sql)) else { return };
            let found = match session.plan_only(statement, Arc::clone(monitor)).await {
                Ok(Some((_, plan))) => parameter_types(&plan).unwrap_or_default(),
                Ok(None) => return,
                Err(error) => {
                    let Some(constant) = find_cause::<NeedsConstant>(&error) else { return };
                    let Some(place) = open.iter().position(|&it| name(it) == constant.name) else {
                        return;
                    };
                    self.inferred[open.remove(place)] = postgres_type(&constant.data_type);
                    continue;
                }
            };
            for parameter in open.drain(..) {
                self.inferred[parameter] = found.get(&name(parameter)).and_then(postgres_type);
            }
        }
    }

    /// With a made-up value for every parameter, to find the columns by.
    pub fn sample(&self) -> String {
        self.with(|placeholder| Ok(sample_value(self.type_of(placeholder.parameter))))
            .unwrap_or_default()
    }

    /// With these values, each in text or, where its format is 1, in binary.
    pub fn fill(&self, values: &[Option<Bytes>], formats: &[i16]) -> Result<String> {
        if values.len() != self.types.len() {
            return plan_err!(
                "the statement takes {} parameter(s), found {}",
                self.types.len(),
                values.len()
            );
        }
        self.with(|placeholder| self.written(placeholder, values, formats))
    }

    fn written(
        &self,
        placeholder: &ParameterUse,
        values: &[Option<Bytes>],
        formats: &[i16],
    ) -> Result<String> {
        let &ParameterUse { parameter, may_be_list, binds_tightly, .. } = placeholder;
        let is_binary = formats.get(parameter).or(formats.first()) == Some(&1);
        let value = values.get(parameter).and_then(Option::as_deref);
        let is_free = self.types[parameter].is_none() && !is_binary;
        let kind = self.type_of(parameter);
        // The shell would take a fraction, or a number in quotes, where an integer is expected.
        let kinds = match *kind {
            Type::TEXT
                if is_free && may_be_list && value.is_some_and(|text| text.starts_with(b"{")) =>
            {
                vec![Type::TEXT_ARRAY]
            }
            Type::INT8 if is_free => vec![Type::INT8, Type::NUMERIC, Type::TEXT],
            _ if is_free => vec![kind.clone(), Type::TEXT],
            _ => vec![kind.clone()],
        };
        let written = kinds.iter().find_map(|kind| literal(value, kind, is_binary));
        let written = written.ok_or_else(|| {
            plan_datafusion_err!("cannot read the parameter ${} as {kind}", parameter + 1)
        })?;
        Ok(if binds_tightly && written.starts_with('-') { format!("({written})") } else { written })
    }

    fn with(&self, value: impl Fn(&ParameterUse) -> Result<String>) -> Result<String> {
        let (mut sql, mut end) = (String::new(), 0);
        for placeholder in &self.placeholders {
            // The spaces keep a minus from making a comment, and a quote from joining another.
            sql.extend([&self.sql[end..placeholder.place.start], " ", &value(placeholder)?, " "]);
            end = placeholder.place.end;
        }
        Ok(sql + &self.sql[end..])
    }
}

/// The type in which a client is to send a value, if not as text.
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
