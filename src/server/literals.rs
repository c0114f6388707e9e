//! A parameter's value as a literal of SQL.
//!
//! Text becomes a quoted string, and a number is checked to be one, so no value can be read as SQL.

use bytes::Buf;
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use fallible_iterator::FallibleIterator;
use mordell_arith::Number;
use pgwire::api::Type;
use postgres_protocol::types::array_from_sql;
use postgres_types::{FromSql, Kind};

use super::numeric;
use crate::engine::guards::parse_list;

/// The first byte of a binary JSONB value, before its text.
const JSONB_VERSION: u8 = 1;

/// The digits that a DECIMAL holds.
const DECIMAL_DIGITS: usize = 38;

/// Some value of a type, to plan a statement with.
pub(super) fn sample_value(kind: &Type) -> String {
    let text = match (element(kind), kind) {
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
    from_text(text, kind).unwrap_or_default()
}

fn element(kind: &Type) -> Option<&Type> {
    if let Kind::Array(element) = kind.kind() { Some(element) } else { None }
}

/// The literal, unless the value is not of this type.
pub(super) fn literal(value: Option<&[u8]>, kind: &Type, is_binary: bool) -> Option<String> {
    let Some(bytes) = value else { return Some("NULL".into()) };
    if is_binary {
        return from_binary(value, kind).ok();
    }
    let text = str::from_utf8(bytes).ok()?;
    let Some(element) = element(kind) else { return from_text(text, kind) };
    let cell_type = if text.starts_with("{{") { kind } else { element };
    let cell = |cell: Option<String>| literal(cell.as_deref().map(str::as_bytes), cell_type, false);
    let elements: Vec<String> = parse_list(text)?.into_iter().map(cell).collect::<Option<_>>()?;
    Some(format!("[{}]", elements.join(", ")))
}

fn from_text(text: &str, kind: &Type) -> Option<String> {
    let quoted = format!("'{}'", text.replace('\'', "''"));
    Some(match *kind {
        Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => {
            text.trim().parse::<i64>().ok()?.to_string()
        }
        Type::NUMERIC => {
            decimal(text).or_else(|| float(text).filter(|it| it.ends_with("DOUBLE")))?
        }
        Type::FLOAT4 | Type::FLOAT8 => float(text)?,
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
        // Arrow reads only named units, and a client may end an interval with a time such as -1:30:00.
        Type::INTERVAL if text.rsplit(' ').next()?.contains(':') => {
            let (days, time) = text.rsplit_once(' ').unwrap_or(("", text));
            let (sign, time) = time.strip_prefix('-').map_or(("", time), |time| ("-", time));
            let parts = time.split(':').zip(["hours", "minutes", "seconds"]);
            let named: String =
                parts.map(|(count, unit)| format!(" {sign}{count} {unit}")).collect();
            from_text(&format!("{days}{named}"), kind)?
        }
        Type::DATE | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL => {
            format!("{quoted}::{kind}")
        }
        _ => quoted,
    })
}

/// An integer is written as in the shell. Any other decimal would be read there as a float.
fn decimal(text: &str) -> Option<String> {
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

fn float(text: &str) -> Option<String> {
    Some(match text.trim().parse::<f64>().ok()? {
        finite if finite.is_finite() => format!("{finite:e}"),
        _ if text.contains(|c: char| c.is_ascii_digit()) => return None,
        other => format!("'{other}'::DOUBLE"),
    })
}

/// Returns the literal of a value in Postgres's binary format.
fn from_binary(value: Option<&[u8]>, kind: &Type) -> Decoded<String> {
    let Some(bytes) = value else { return Ok("NULL".into()) };
    let Some(element) = element(kind) else {
        return Ok(from_text(&as_text(kind, bytes)?, kind).ok_or("the value is out of range")?);
    };
    let array = array_from_sql(bytes)?;
    if array.dimensions().count()? > 1 {
        return Err("the array has several dimensions".into());
    }
    // Collecting them would reserve room for as many elements as the client claims to have sent.
    let mut literals = Vec::new();
    array
        .values()
        .for_each(|value| from_binary(value, element).map(|literal| literals.push(literal)))?;
    Ok(format!("[{}]", literals.join(", ")))
}

type Decoded<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Returns the text form of a binary value.
fn as_text(kind: &Type, bytes: &[u8]) -> Decoded<String> {
    fn text<'a, T: FromSql<'a> + ToString>(kind: &Type, bytes: &'a [u8]) -> Decoded<String> {
        Ok(T::from_sql(kind, bytes)?.to_string())
    }
    match *kind {
        Type::BOOL => text::<bool>(kind, bytes),
        Type::INT2 => text::<i16>(kind, bytes),
        Type::INT4 => text::<i32>(kind, bytes),
        Type::INT8 => text::<i64>(kind, bytes),
        Type::OID => text::<u32>(kind, bytes),
        Type::FLOAT4 => Ok(f64::from(f32::from_sql(kind, bytes)?).to_string()),
        Type::FLOAT8 => text::<f64>(kind, bytes),
        Type::DATE => text::<NaiveDate>(kind, bytes),
        Type::TIME => text::<NaiveTime>(kind, bytes),
        Type::TIMESTAMP => text::<NaiveDateTime>(kind, bytes),
        Type::TIMESTAMPTZ => Ok(DateTime::<Utc>::from_sql(kind, bytes)?.to_rfc3339()),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::JSON => {
            text::<&str>(kind, bytes)
        }
        Type::JSONB => {
            text::<&str>(kind, bytes.strip_prefix(&[JSONB_VERSION]).ok_or("unknown JSONB")?)
        }
        Type::UUID => Ok(uuid::Uuid::from_slice(bytes)?.to_string()),
        Type::BYTEA => {
            Ok(bytes.iter().fold("\\x".into(), |hex, byte| hex + &format!("{byte:02x}")))
        }
        // postgres-types reads neither of these two.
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
