//! The known points of a family over Q(t), which give points on each member.

use rug::Rational;

use super::{Family, Member, Parameter};
use crate::expression::{self, ParseError};
use crate::rational_function::RationalFunction;
use crate::{Error, Point, PointList, Result, excerpt};

/// The most sections of a family. The largest known rank over Q(t) is 18.
const MAX_SECTIONS: usize = 1000;

/// The values of t at which a section is tried before it is used. Each point is checked again when
/// it is computed.
const TRIALS: [Parameter; 3] = [
    Parameter { numerator: 1009, denominator: 1 },
    Parameter { numerator: -7919, denominator: 104_729 },
    Parameter { numerator: 1_000_000_007, denominator: 998_244_353 },
];

/// Points of a family, each given by the text and the value of its x-coordinate.
#[derive(Debug, Clone)]
pub struct Sections(Vec<(String, RationalFunction)>);

impl Sections {
    /// Reads x-coordinates as functions of t, and checks that they are those of points on `family`.
    pub fn new(family: &Family, texts: &[String]) -> Result<Self> {
        if texts.len() > MAX_SECTIONS {
            return Err(Error::BadSieve(format!("a family may have {MAX_SECTIONS} sections")));
        }
        let read = |(index, text): (usize, &String)| match expression::coefficient(text, "t") {
            Ok(x) => Ok((text.clone(), x)),
            Err(ParseError::TooLarge(limit)) => Err(fault(index, text, limit.to_string())),
            Err(ParseError::Malformed(cause)) => Err(fault(index, text, cause)),
        };
        let sections = Self(texts.iter().enumerate().map(read).collect::<Result<_>>()?);
        for member in TRIALS.into_iter().filter_map(|t| family.member(t)) {
            sections.points(&member)?;
        }
        Ok(sections)
    }

    /// Returns the point of each section on a member. Of the two points with that x, it takes the one
    /// with 2y + a1·x + a3 ≥ 0. Where x has a pole, the point is the one at infinity.
    pub fn points(&self, Member { t, model, .. }: &Member) -> Result<PointList> {
        let [a1, a2, a3, a4, a6] = model.coefficients();
        let point = |(index, (text, x)): (usize, &(String, RationalFunction))| {
            let Some(x) = x.at(t.numerator, t.denominator) else { return Ok(Point::ZERO) };
            let linear = Rational::from(a1 * &x) + a3;
            let cubic = ((Rational::from(&x + a2) * &x) + a4) * &x + a6;
            let square = cubic * 4u32 + Rational::from(linear.square_ref());
            let (top, bottom) = square.into_numer_denom();
            if !top.is_perfect_square() || !bottom.is_perfect_square() {
                let cause = format!("it is not the x-coordinate of a rational point at t = {t}");
                return Err(fault(index, text, cause));
            }
            Ok(Point(Some([x, (Rational::from((top.sqrt(), bottom.sqrt())) - linear) / 2u32])))
        };
        self.0.iter().enumerate().map(point).collect::<Result<_>>().map(PointList)
    }
}

fn fault(index: usize, text: &str, cause: String) -> Error {
    Error::BadSection { number: index + 1, text: excerpt(text), cause }
}
