//! Writes the value of a parameter as a SQL literal.
//!
//! Text becomes a quoted string, and a number is checked to be a number, so no value can inject
//! SQL.

use bytes::Buf;
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use fallible_iterator::FallibleIterator;
use mordell_arith::Number;
use pgwire::api::Type;
use postgres_protocol::types::array_from_sql;
use postgres_types::{FromSql, Kind};

use super::numeric;
use crate::engine::guards::parse_list;
use crate::engine::syntax::quote;

/// The first byte of a binary JSONB value, before its text.
const JSONB_VERSION: u8 = 1;

/// The largest precision of a DECIMAL.
const DECIMAL_DIGITS: usize = 38;

/// Returns the literal of an arbitrary value of a type, so that a statement can be planned before
/// its parameters are known.
pub(super) fn sample_value(pg_type: &Type) -> String {
    let text = match (element_type(pg_type), pg_type) {
        (Some(element), _) => return format!("[{0}, {0}]", sample_value(element)),
        (_, &Type::DATE | &Type::TIMESTAMP | &Type::TIMESTAMPTZ) => "2000-01-01",
        (_, &Type::TIME) => "00:00:00",
        (_, &Type::BYTEA) => "\\x",
        (_, &Type::BOOL) => "t",
        (_, &Type::FLOAT4 | &Type::FLOAT8) => "0.5",
        // The real value may have a fraction, so what is computed from it must not be an integer.
        (_, &Type::NUMERIC) => return "2::DECIMAL(1, 0)".into(),
        _ => "2",
    };
    from_text(text, pg_type).unwrap_or_default()
}

fn element_type(pg_type: &Type) -> Option<&Type> {
    if let Kind::Array(element) = pg_type.kind() { Some(element) } else { None }
}

/// Returns the SQL literal for a value, or `None` if the value is not valid for the type.
pub(super) fn literal(value: Option<&[u8]>, pg_type: &Type, is_binary: bool) -> Option<String> {
    let Some(bytes) = value else { return Some("NULL".into()) };
    if is_binary {
        return from_binary(value, pg_type).ok();
    }
    let text = str::from_utf8(bytes).ok()?;
    let Some(element) = element_type(pg_type) else { return from_text(text, pg_type) };
    let cell_type = if text.starts_with("{{") { pg_type } else { element };
    let cell = |cell: Option<String>| literal(cell.as_deref().map(str::as_bytes), cell_type, false);
    let elements: Vec<String> = parse_list(text)?.into_iter().map(cell).collect::<Option<_>>()?;
    Some(format!("[{}]", elements.join(", ")))
}

/// Returns the literal of a value in Postgres's text format. The value must not be an array.
fn from_text(text: &str, pg_type: &Type) -> Option<String> {
    let quoted = quote(text);
    Some(match *pg_type {
        Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => {
            text.trim().parse::<i64>().ok()?.to_string()
        }
        Type::NUMERIC => decimal_literal(text)
            .or_else(|| float_literal(text).filter(|it| it.ends_with("DOUBLE")))?,
        Type::FLOAT4 | Type::FLOAT8 => float_literal(text)?,
        Type::BOOL => match text.to_lowercase().as_str() {
            "t" | "true" | "1" | "on" => "true".into(),
            "f" | "false" | "0" | "off" => "false".into(),
            _ => return None,
        },
        Type::BYTEA => format!(
            "X'{}'",
            text.strip_prefix("\\x").filter(|hex| hex.bytes().all(|it| it.is_ascii_hexdigit()))?
        ),
        Type::UUID => format!("'{}'", uuid::Uuid::parse_str(text).ok()?),
        // Arrow parses only intervals with named units, but a client may end one with a time such
        // as -1:30:00.
        Type::INTERVAL if text.rsplit(' ').next()?.contains(':') => {
            let (days, time) = text.rsplit_once(' ').unwrap_or(("", text));
            let (sign, time) = time.strip_prefix('-').map_or(("", time), |time| ("-", time));
            let parts = time.split(':').zip(["hours", "minutes", "seconds"]);
            let named: String =
                parts.map(|(count, unit)| format!(" {sign}{count} {unit}")).collect();
            from_text(&format!("{days}{named}"), pg_type)?
        }
        Type::DATE | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL => {
            format!("{quoted}::{pg_type}")
        }
        _ => quoted,
    })
}

/// Returns the literal of a NUMERIC value. An integer is written as plain digits. Any other number
/// needs an exact type, because the engine would read a bare literal as a float.
fn decimal_literal(text: &str) -> Option<String> {
    let number: Number = text.parse().ok().filter(|_| !text.contains('/'))?;
    let written = number.to_string();
    let (whole, fraction) = written.split_once('.').unwrap_or((&written, ""));
    let places = text.trim().split_once('.').filter(|_| !text.contains(['e', 'E']));
    let scale = places.map_or(fraction.len(), |(_, places)| places.len());
    let precision = whole.trim_start_matches('-').len() + scale;
    Some(match scale {
        0 => written,
        _ if precision <= DECIMAL_DIGITS => format!("'{written}'::DECIMAL({precision}, {scale})"),
        _ => format!("exact_number('{written}')"),
    })
}

/// Returns the literal of a float, or `None` if the text is not a number or overflows.
fn float_literal(text: &str) -> Option<String> {
    Some(match text.trim().parse::<f64>().ok()? {
        finite if finite.is_finite() => format!("{finite:e}"),
        _ if text.contains(|c: char| c.is_ascii_digit()) => return None,
        other => format!("'{other}'::DOUBLE"),
    })
}

/// Returns the literal of a value in Postgres's binary format.
fn from_binary(value: Option<&[u8]>, pg_type: &Type) -> Decoded<String> {
    let Some(bytes) = value else { return Ok("NULL".into()) };
    let Some(element) = element_type(pg_type) else {
        return Ok(
            from_text(&as_text(pg_type, bytes)?, pg_type).ok_or("the value is out of range")?
        );
    };
    Ok(format!("[{}]", elements(bytes, |value| from_binary(value, element))?.join(", ")))
}

/// Converts a value from Postgres's binary format to its text format.
pub(super) fn text_form(pg_type: &Type, bytes: &[u8]) -> Decoded<String> {
    let Some(element) = element_type(pg_type) else { return as_text(pg_type, bytes) };
    let quoted = |value: Option<&[u8]>| {
        let Some(bytes) = value else { return Ok("NULL".into()) };
        Ok(format!("\"{}\"", as_text(element, bytes)?.replace('\\', "\\\\").replace('"', "\\\"")))
    };
    Ok(format!("{{{}}}", elements(bytes, quoted)?.join(",")))
}

/// Applies `write` to each element of a binary array.
fn elements(
    bytes: &[u8],
    write: impl Fn(Option<&[u8]>) -> Decoded<String>,
) -> Decoded<Vec<String>> {
    let array = array_from_sql(bytes)?;
    if array.dimensions().count()? > 1 {
        return Err("the array has several dimensions".into());
    }
    // `collect` would reserve memory for as many elements as the client claims to have sent.
    let mut texts = Vec::new();
    array.values().for_each(|value| write(value).map(|text| texts.push(text)))?;
    Ok(texts)
}

type Decoded<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Returns the text form of a binary value.
fn as_text(pg_type: &Type, bytes: &[u8]) -> Decoded<String> {
    fn text<'a, T: FromSql<'a> + ToString>(pg_type: &Type, bytes: &'a [u8]) -> Decoded<String> {
        Ok(T::from_sql(pg_type, bytes)?.to_string())
    }
    match *pg_type {
        Type::BOOL => text::<bool>(pg_type, bytes),
        Type::INT2 => text::<i16>(pg_type, bytes),
        Type::INT4 => text::<i32>(pg_type, bytes),
        Type::INT8 => text::<i64>(pg_type, bytes),
        Type::OID => text::<u32>(pg_type, bytes),
        Type::FLOAT4 => Ok(f64::from(f32::from_sql(pg_type, bytes)?).to_string()),
        Type::FLOAT8 => text::<f64>(pg_type, bytes),
        Type::DATE => text::<NaiveDate>(pg_type, bytes),
        Type::TIME => text::<NaiveTime>(pg_type, bytes),
        Type::TIMESTAMP => text::<NaiveDateTime>(pg_type, bytes),
        Type::TIMESTAMPTZ => Ok(DateTime::<Utc>::from_sql(pg_type, bytes)?.to_rfc3339()),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::JSON => {
            text::<&str>(pg_type, bytes)
        }
        Type::JSONB => {
            text::<&str>(pg_type, bytes.strip_prefix(&[JSONB_VERSION]).ok_or("unknown JSONB")?)
        }
        Type::UUID => Ok(uuid::Uuid::from_slice(bytes)?.to_string()),
        Type::BYTEA => {
            Ok(bytes.iter().fold("\\x".into(), |hex, byte| hex + &format!("{byte:02x}")))
        }
        // The crate postgres-types can decode neither NUMERIC nor INTERVAL.
        Type::NUMERIC => Ok(numeric::decode(bytes).ok_or("malformed NUMERIC")?),
        Type::INTERVAL => {
            let mut rest = bytes;
            let microseconds = rest.try_get_i64()?;
            let days = rest.try_get_i32()?;
            let months = rest.try_get_i32()?;
            Ok(format!("{months} months {days} days {microseconds} microseconds"))
        }
        _ => Err("this type has no binary form here".into()),
    }
}
