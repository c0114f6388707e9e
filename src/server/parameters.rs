//! A statement with `$1`, `$2`, …, and its parameters written into it as literals.
//!
//! It is planned after that, so a parameter can be a model's name, a bound or an option. Text becomes
//! a quoted string, and a number is checked to be one, so no value can be read as SQL.

use std::collections::HashMap;
use std::ops::Range;

use bytes::{Buf, Bytes};
use chrono::{DateTime, TimeDelta};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use mordell_udfs::syntax;
use pgwire::api::Type;

use super::numeric;
use crate::script::offsets;

/// The seconds from 1970 to 2000, from which Postgres counts.
const EPOCH: i64 = 946_684_800;

/// Each type of list, and that of its elements.
const LISTS: [(Type, Type); 9] = [
    (Type::BOOL_ARRAY, Type::BOOL),
    (Type::INT2_ARRAY, Type::INT2),
    (Type::INT4_ARRAY, Type::INT4),
    (Type::INT8_ARRAY, Type::INT8),
    (Type::FLOAT4_ARRAY, Type::FLOAT4),
    (Type::FLOAT8_ARRAY, Type::FLOAT8),
    (Type::NUMERIC_ARRAY, Type::NUMERIC),
    (Type::TEXT_ARRAY, Type::TEXT),
    (Type::VARCHAR_ARRAY, Type::TEXT),
];

pub(super) struct Template {
    sql: String,
    holes: Vec<Hole>,
    /// `None` where the client has left the type to us.
    types: Vec<Option<Type>>,
}

struct Hole {
    place: Range<usize>,
    parameter: usize,
    /// After `=>` or `ANY(`, where untyped text in braces is a list.
    may_be_list: bool,
    /// Before `::` or `^`, which bind more tightly than a minus.
    binds_tightly: bool,
}

impl Template {
    pub fn new(sql: &str, types: impl Iterator<Item = Option<Type>>) -> Result<Self> {
        // Text that cannot be read is reported when it runs.
        let mut tokens =
            Tokenizer::new(&syntax::Dialect, sql).tokenize_with_location().unwrap_or_default();
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        let word = |i: Option<usize>| {
            i.and_then(|i| tokens.get(i)).map_or(String::new(), |it| it.to_string().to_lowercase())
        };
        let (mut offset, mut holes) = (offsets(sql), Vec::new());
        for (i, token) in tokens.iter().enumerate() {
            let Token::Placeholder(name) = &token.token else { continue };
            let Some(number @ 1..) =
                name.strip_prefix('$').and_then(|number| number.parse::<u16>().ok())
            else {
                return plan_err!("a parameter is written $1, $2, …; found {name}");
            };
            holes.push(Hole {
                place: offset(token.span.start)..offset(token.span.end),
                parameter: usize::from(number) - 1,
                may_be_list: word(i.checked_sub(1)) == "=>" || word(i.checked_sub(2)) == "any",
                binds_tightly: ["::", "^"].contains(&word(Some(i + 1)).as_str()),
            });
        }
        let mut types: Vec<_> =
            types.map(|kind| kind.filter(|kind| *kind != Type::UNKNOWN)).collect();
        types.resize(
            holes.iter().map(|hole| hole.parameter + 1).fold(types.len(), usize::max),
            None,
        );
        Ok(Self { sql: sql.into(), holes, types })
    }

    pub fn oids(&self) -> Vec<u32> {
        self.types.iter().map(|kind| kind.as_ref().unwrap_or(&Type::TEXT).oid()).collect()
    }

    /// Takes the types that planning has found for `$1`, …, where the client gave none.
    pub fn infer(&mut self, found: &HashMap<String, Option<DataType>>) {
        for (number, kind) in (1..).zip(&mut self.types).filter(|(_, kind)| kind.is_none()) {
            *kind = match found.get(&format!("${number}")) {
                Some(Some(found)) if found.is_integer() => Some(Type::INT8),
                Some(Some(found)) if found.is_floating() => Some(Type::FLOAT8),
                Some(Some(found)) if found.is_numeric() => Some(Type::NUMERIC),
                Some(Some(DataType::Boolean)) => Some(Type::BOOL),
                _ => None,
            };
        }
    }

    /// With a made-up value for each typed parameter, to find the columns by.
    pub fn unfilled(&self) -> String {
        self.with(|hole| {
            Ok(self.types[hole.parameter]
                .as_ref()
                .map_or(format!("${}", hole.parameter + 1), made_up))
        })
        .unwrap_or_default()
    }

    /// With a made-up value for every parameter.
    pub fn sample(&self) -> String {
        self.with(|hole| Ok(made_up(self.types[hole.parameter].as_ref().unwrap_or(&Type::TEXT))))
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
        self.with(|&Hole { parameter, may_be_list, binds_tightly, .. }| {
            let is_binary = formats.get(parameter).or(formats.first()) == Some(&1);
            let (value, kind) = (values[parameter].as_deref(), &self.types[parameter]);
            let is_list =
                may_be_list && !is_binary && value.is_some_and(|text| text.starts_with(b"{"));
            let kind = kind.clone().unwrap_or(if is_list { Type::TEXT_ARRAY } else { Type::TEXT });
            let written = literal(value, &kind, is_binary).ok_or_else(|| {
                plan_datafusion_err!("cannot read the parameter ${} as {kind}", parameter + 1)
            })?;
            Ok(if binds_tightly && written.starts_with('-') {
                format!("({written})")
            } else {
                written
            })
        })
    }

    fn with(&self, value: impl Fn(&Hole) -> Result<String>) -> Result<String> {
        let (mut sql, mut end) = (String::new(), 0);
        for hole in &self.holes {
            // The spaces keep a minus from making a comment, and a quote from joining another.
            sql.extend([&self.sql[end..hole.place.start], " ", &value(hole)?, " "]);
            end = hole.place.end;
        }
        Ok(sql + &self.sql[end..])
    }
}

fn made_up(kind: &Type) -> String {
    match (element(kind), kind) {
        (Some(element), _) => format!("[{0}, {0}]", made_up(&element)),
        (_, &Type::DATE | &Type::TIMESTAMP | &Type::TIMESTAMPTZ) => {
            from_text("2000-01-01", kind).unwrap_or_default()
        }
        _ => from_text(if *kind == Type::BOOL { "t" } else { "2" }, kind).unwrap_or_default(),
    }
}

fn element(kind: &Type) -> Option<Type> {
    LISTS.into_iter().find(|(list, _)| list == kind).map(|(_, element)| element)
}

fn literal(value: Option<&[u8]>, kind: &Type, is_binary: bool) -> Option<String> {
    let Some(bytes) = value else { return Some("NULL".into()) };
    let elements: Vec<String> = match (element(kind), is_binary) {
        (None, true) => return from_text(&decoded(bytes, kind)?, kind),
        (None, false) => return from_text(str::from_utf8(bytes).ok()?, kind),
        (Some(kind), true) => binary_list(bytes)?
            .into_iter()
            .map(|it| literal(it, &kind, true))
            .collect::<Option<_>>()?,
        (Some(kind), false) => {
            let cells = text_list(str::from_utf8(bytes).ok()?)?;
            cells
                .iter()
                .map(|it| literal(it.as_deref().map(str::as_bytes), &kind, false))
                .collect::<Option<_>>()?
        }
    };
    Some(format!("[{}]", elements.join(", ")))
}

fn from_text(text: &str, kind: &Type) -> Option<String> {
    let quoted = format!("'{}'", text.replace('\'', "''"));
    let whole = (*kind == Type::NUMERIC).then(|| mordell_arith::parse_integer(text)).flatten();
    let digits = text.trim_start_matches('-').len();
    Some(match *kind {
        Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => {
            text.trim().parse::<i64>().ok()?.to_string()
        }
        // Past 38 digits, only text is exact.
        Type::NUMERIC if whole.is_some() && digits > 38 => quoted,
        Type::NUMERIC if whole.is_some() => whole?.to_string(),
        Type::NUMERIC | Type::FLOAT4 | Type::FLOAT8 => match text.trim().parse::<f64>().ok()? {
            finite if finite.is_finite() => format!("{finite:e}"),
            other => format!("'{other}'::DOUBLE"),
        },
        Type::BOOL => match text.to_lowercase().as_str() {
            "t" | "true" | "1" | "on" => "true".into(),
            "f" | "false" | "0" | "off" => "false".into(),
            _ => return None,
        },
        Type::DATE | Type::TIMESTAMP | Type::TIMESTAMPTZ => format!("{quoted}::{kind}"),
        _ => quoted,
    })
}

/// A binary value as its text.
fn decoded(bytes: &[u8], kind: &Type) -> Option<String> {
    let long = || Some(i64::from_be_bytes(bytes.try_into().ok()?));
    let int = || Some(i32::from_be_bytes(bytes.try_into().ok()?));
    let time = |since: TimeDelta| DateTime::from_timestamp(EPOCH, 0)?.checked_add_signed(since);
    Some(match *kind {
        Type::BOOL => (bytes != [0]).to_string(),
        Type::INT2 => i16::from_be_bytes(bytes.try_into().ok()?).to_string(),
        Type::INT4 | Type::OID => int()?.to_string(),
        Type::INT8 => long()?.to_string(),
        Type::FLOAT4 => f64::from(f32::from_bits(int()? as u32)).to_string(),
        Type::FLOAT8 => f64::from_bits(long()? as u64).to_string(),
        Type::NUMERIC => numeric::decode(bytes)?,
        Type::DATE => time(TimeDelta::try_days(int()?.into())?)?.date_naive().to_string(),
        Type::TIMESTAMP => time(TimeDelta::microseconds(long()?))?.naive_utc().to_string(),
        Type::TIMESTAMPTZ => time(TimeDelta::microseconds(long()?))?.to_rfc3339(),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME => {
            str::from_utf8(bytes).ok()?.into()
        }
        _ => return None,
    })
}

/// The elements of a list of one dimension.
fn binary_list(mut bytes: &[u8]) -> Option<Vec<Option<&[u8]>>> {
    let dimensions = bytes.try_get_i32().ok().filter(|count| (0..=1).contains(count))?;
    bytes.split_off(..8 + 8 * dimensions as usize)?;
    let mut elements = Vec::new();
    while !bytes.is_empty() {
        let length = usize::try_from(bytes.try_get_i32().ok()?).ok();
        elements.push(if let Some(length) = length {
            Some(bytes.split_off(..length)?)
        } else {
            None
        });
    }
    Some(elements)
}

/// The elements of `{a,"b c",NULL}`.
fn text_list(text: &str) -> Option<Vec<Option<String>>> {
    let inside = text.strip_prefix('{')?.strip_suffix('}')?;
    let (mut cells, mut characters) =
        (Vec::new(), inside.chars().chain((!inside.is_empty()).then_some(',')));
    let (mut cell, mut is_open, mut was_quoted) = (String::new(), false, false);
    while let Some(c) = characters.next() {
        match c {
            '\\' => cell.push(characters.next()?),
            '"' => (is_open, was_quoted) = (!is_open, true),
            '{' if !is_open => return None,
            ',' if !is_open => {
                let (cell, was_quoted) =
                    (std::mem::take(&mut cell), std::mem::take(&mut was_quoted));
                cells.push(Some(cell).filter(|cell| was_quoted || cell != "NULL"));
            }
            _ => cell.push(c),
        }
    }
    (!is_open).then_some(cells)
}
