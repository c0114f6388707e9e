//! Converts decimals of any size to and from Postgres's binary format for NUMERIC.
//!
//! The format is a sequence of 16-bit words: the number of digits, the weight (the power of 10,000
//! of the first digit), the sign, the scale, and then the digits in base 10,000.

// These are the values of the sign word. It is 0 for a number that is not negative.
const NEGATIVE: u16 = 0x4000;
const NAN: u16 = 0xc000;
const INFINITY: u16 = 0xd000;
const NEGATIVE_INFINITY: u16 = 0xf000;

/// Encodes a decimal such as `-12.50`.
pub(super) fn encode(text: &str) -> Vec<u8> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let (sign, whole) = whole.strip_prefix('-').map_or((0, whole), |digits| (NEGATIVE, digits));
    let left = whole.len().next_multiple_of(4);
    let right = fraction.len().next_multiple_of(4);
    let padded = format!("{whole:0>left$}{fraction:0<right$}");
    let digit =
        |four: &[u8]| four.iter().fold(0, |digit, byte| 10 * digit + u16::from(byte - b'0'));
    let header =
        [padded.len() / 4, left / 4 - 1, sign.into(), fraction.len()].map(|number| number as u16);
    header
        .into_iter()
        .chain(padded.as_bytes().chunks(4).map(digit))
        .flat_map(u16::to_be_bytes)
        .collect()
}

/// Decodes a value to its decimal text. Returns `None` if the bytes are malformed.
pub(super) fn decode(bytes: &[u8]) -> Option<String> {
    let words: Vec<u16> = bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
    match words[..] {
        [0, _, NAN, _] => return Some("NaN".into()),
        [0, _, INFINITY, _] => return Some("Infinity".into()),
        [0, _, NEGATIVE_INFINITY, _] => return Some("-Infinity".into()),
        _ => {}
    }
    let (&[count, weight, sign @ (0 | NEGATIVE), scale], digits) = words.split_first_chunk()?
    else {
        return None;
    };
    if digits.len() != usize::from(count) || digits.iter().any(|&digit| digit > 9999) {
        return None;
    }
    let digit = |power: i32| {
        let place = usize::try_from(i32::from(weight as i16) - power).ok();
        format!("{:04}", place.and_then(|place| digits.get(place)).unwrap_or(&0))
    };
    let whole: String = (0..=i32::from(weight as i16)).rev().map(digit).collect();
    let fraction: String = (1..=i32::from(scale.div_ceil(4))).map(|place| digit(-place)).collect();
    let minus = if sign == 0 { "" } else { "-" };
    let point = if scale > 0 { "." } else { "" };
    Some(format!(
        "{minus}{:0>1}{point}{}",
        whole.trim_start_matches('0'),
        &fraction[..scale.into()]
    ))
}
