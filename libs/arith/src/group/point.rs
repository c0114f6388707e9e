//! Points and lists of points as text.

use std::fmt;
use std::str::FromStr;

use rug::Rational;

use crate::{Error, MAX_NUMBER_DIGITS, Result, excerpt, parse_integer};

const EXPECTED_POINT: &str = "expected a point such as [x,y], [0] or (x : y : z)";
const EXPECTED_LIST: &str = "expected a list of points such as [[x,y],[x,y]]";

/// A rational point in the plane, or the point at infinity. It prints as `[x,y]` or `[0]`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Point(pub(crate) Option<[Rational; 2]>);

/// A list of points. It prints as `[[x,y],…]`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PointList(pub(crate) Vec<Point>);

impl Point {
    /// The point at infinity.
    pub(crate) const ZERO: Self = Self(None);

    pub(crate) fn is_zero(&self) -> bool {
        self.0.is_none()
    }
}

/// Reads `[x,y]`, `(x, y)` or `[0]`, or projective coordinates as in `(x : y : z)` or `[x:y:z]`.
impl FromStr for Point {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let fault = |cause| Error::NotAPoint { cause, text: excerpt(text) };
        let inner = inside_brackets(text).ok_or_else(|| fault(EXPECTED_POINT))?;
        let separator = if inner.contains(':') { ':' } else { ',' };
        if inner.contains(['[', '(']) || inner.split(separator).count() > 3 {
            return Err(fault(EXPECTED_POINT));
        }
        let cells = inner.split(separator).map(|cell| coordinate(cell).map_err(fault));
        let mut cells = cells.collect::<Result<Vec<_>>>()?.into_iter();
        match (cells.next(), cells.next(), cells.next()) {
            (Some(zero), None, None) if zero == 0 => Ok(Self::ZERO),
            (Some(x), Some(y), None) if separator == ',' => Ok(Self(Some([x, y]))),
            (Some(x), Some(y), Some(z)) if z != 0 => Ok(Self(Some([x / &z, y / z]))),
            (Some(x), Some(y), Some(_)) if x == 0 && y != 0 => Ok(Self::ZERO),
            (_, _, Some(_)) => Err(fault("the only point with z = 0 is (0 : 1 : 0)")),
            _ => Err(fault(EXPECTED_POINT)),
        }
    }
}

/// Reads points in brackets, with commas or spaces between them. A single point in projective
/// coordinates needs no brackets around it.
impl FromStr for PointList {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let fault = || Error::NotAPoint { cause: EXPECTED_LIST, text: excerpt(text) };
        let is_separator = |c: char| c == ',' || c.is_whitespace();
        let has_outer_brackets = |inner: &&str| inner.is_empty() || inner.starts_with(['[', '(']);
        let list = inside_brackets(text).filter(has_outer_brackets);
        let mut rest = list.or(text.contains(':').then(|| text.trim())).ok_or_else(fault)?;
        let mut points = Vec::new();
        while !rest.is_empty() {
            let (point, others) = rest.split_at(rest.find([']', ')']).ok_or_else(fault)? + 1);
            points.push(point.parse()?);
            rest = others.trim_start_matches(is_separator);
        }
        Ok(Self(points))
    }
}

fn inside_brackets(text: &str) -> Option<&str> {
    let inside = |[open, close]: [char; 2]| text.trim().strip_prefix(open)?.strip_suffix(close);
    inside(['[', ']']).or_else(|| inside(['(', ')'])).map(str::trim)
}

/// Reads an integer or a fraction, or returns what is wrong with it.
fn coordinate(cell: &str) -> std::result::Result<Rational, &'static str> {
    if let Ok(small) = cell.parse::<i64>() {
        return Ok(small.into());
    }
    let cell = cell.replace('−', "-");
    let (numerator, denominator) = cell.split_once('/').unwrap_or((&cell, "1"));
    if numerator.len().max(denominator.len()) > MAX_NUMBER_DIGITS {
        return Err("a coordinate has more than 2000000 digits");
    }
    match (parse_integer(numerator), parse_integer(denominator)) {
        (Some(n), Some(d)) if d != 0 => Ok((n, d).into()),
        (Some(_), Some(_)) => Err("a coordinate divides by zero"),
        _ => Err("each coordinate of a point must be an integer or a fraction"),
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some([x, y]) => write!(f, "[{x},{y}]"),
            None => f.write_str("[0]"),
        }
    }
}

impl fmt::Display for PointList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}]", self.0.iter().map(Point::to_string).collect::<Vec<_>>().join(","))
    }
}
