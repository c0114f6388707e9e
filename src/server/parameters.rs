//! Finds the types of the parameters of a prepared statement, and substitutes literals for them.

use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use mordell_udfs::{Monitor, NeedsConstant, find_cause};
use pgwire::api::Type;

use super::literals::{literal, sample_value};
use crate::engine::parameter_types::parameter_types;
use crate::engine::placeholders::{Placeholder, Placeholders};
use crate::engine::session::Session;
use crate::engine::statement::parse;

/// The format code of a binary parameter or result column. The code for text is 0.
pub(super) const BINARY_FORMAT: i16 = 1;

/// The text of a prepared statement, with its placeholders and the types of its parameters.
#[derive(Clone)]
pub(super) struct Template {
    text: Placeholders,
    /// The type that the client declared for each parameter, or `None` if it declared none.
    types: Vec<Option<Type>>,
    /// The types that were inferred for the undeclared parameters from how they are used.
    inferred: Vec<Option<Type>>,
}

impl Template {
    /// Finds the placeholders in `sql`. `types` has the parameter types that the client declared.
    pub fn new(sql: &str, types: impl Iterator<Item = Option<Type>>) -> Result<Self> {
        let text = Placeholders::find(sql)?;
        let mut types: Vec<_> =
            types.map(|pg_type| pg_type.filter(|pg_type| *pg_type != Type::UNKNOWN)).collect();
        types.resize(text.count().max(types.len()), None);
        Ok(Self { text, inferred: vec![None; types.len()], types })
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
            let sql = self.text.substitute(|placeholder| match values {
                _ if unresolved.contains(&placeholder.parameter) => Ok(name(placeholder.parameter)),
                Some((values, formats)) => self.literal_for(placeholder, values, formats),
                None => Ok(sample_value(self.type_of(placeholder.parameter))),
            });
            let Ok(statement) = sql.and_then(|sql| parse(&sql)) else { return };
            let found = match session.plan_only(statement, Arc::clone(monitor)).await {
                Ok(Some(plan)) => parameter_types(&plan).unwrap_or_default(),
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
        self.text
            .substitute(|placeholder| Ok(sample_value(self.type_of(placeholder.parameter))))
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
        self.text.substitute(|placeholder| self.literal_for(placeholder, values, formats))
    }

    fn literal_for(
        &self,
        placeholder: &Placeholder,
        values: &[Option<Bytes>],
        formats: &[i16],
    ) -> Result<String> {
        let &Placeholder { parameter, is_option, .. } = placeholder;
        let is_binary = formats.get(parameter).or(formats.first()) == Some(&BINARY_FORMAT);
        let value = values.get(parameter).and_then(Option::as_deref);
        let is_untyped_text = self.types[parameter].is_none() && !is_binary;
        let pg_type = self.type_of(parameter);
        // The engine accepts a fraction, or a number in quotes, where an integer is expected. So an
        // untyped value that does not fit its inferred type is tried as other types.
        let candidates = match *pg_type {
            // As the value of an option, untyped text in braces is read as a list.
            Type::TEXT
                if is_untyped_text
                    && is_option
                    && value.is_some_and(|text| text.starts_with(b"{")) =>
            {
                vec![Type::TEXT_ARRAY]
            }
            Type::INT8 if is_untyped_text => vec![Type::INT8, Type::NUMERIC, Type::TEXT],
            _ if is_untyped_text => vec![pg_type.clone(), Type::TEXT],
            _ => vec![pg_type.clone()],
        };
        let written = candidates.iter().find_map(|pg_type| literal(value, pg_type, is_binary));
        written.ok_or_else(|| {
            plan_datafusion_err!("cannot read the parameter ${} as {pg_type}", parameter + 1)
        })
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
