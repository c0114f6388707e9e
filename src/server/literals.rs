//! A parameter's value as a literal of SQL.
//!
//! Text becomes a quoted string, and a number is checked to be one, so no value can be read as SQL.

use bytes::Buf;
use chrono::{DateTime, TimeDelta};
use mordell_arith::Number;
use pgwire::api::Type;
use postgres_types::Kind;

use super::numeric;
use crate::engine::guards::parse_list;

/// The seconds from 1970 to 2000, from which Postgres counts.
const EPOCH: i64 = 946_684_800;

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
    let elements: Option<Vec<String>> = match (element(kind), is_binary) {
        (None, true) => return from_text(&decoded(bytes, kind)?, kind),
        (None, false) => return from_text(str::from_utf8(bytes).ok()?, kind),
        (Some(kind), true) => {
            binary_list(bytes)?.into_iter().map(|it| literal(it, kind, true)).collect()
        }
        (Some(element), false) => {
            let text = str::from_utf8(bytes).ok()?;
            let is_nested = text.starts_with("{{");
            let cell = |cell: Option<String>| {
                literal(
                    cell.as_deref().map(str::as_bytes),
                    if is_nested { kind } else { element },
                    false,
                )
            };
            parse_list(text)?.into_iter().map(cell).collect()
        }
    };
    Some(format!("[{}]", elements?.join(", ")))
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
        Type::TIME => time(TimeDelta::microseconds(long()?))?.time().to_string(),
        Type::INTERVAL => {
            let mut rest = bytes;
            let (microseconds, days, months) =
                (rest.try_get_i64().ok()?, rest.try_get_i32().ok()?, rest.try_get_i32().ok()?);
            format!("{months} months {days} days {microseconds} microseconds")
        }
        Type::BYTEA => bytes.iter().fold("\\x".into(), |hex, byte| hex + &format!("{byte:02x}")),
        Type::UUID => uuid::Uuid::from_slice(bytes).ok()?.to_string(),
        Type::JSONB => str::from_utf8(bytes.strip_prefix(&[1])?).ok()?.into(),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::JSON => {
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
