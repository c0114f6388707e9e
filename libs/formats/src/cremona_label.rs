//! Cremona's labels, such as `990h3`.

use std::fmt;
use std::str::FromStr;

use mordell_arith::excerpt;

/// The conductor at which Cremona's tables end. They are complete below it.
pub(crate) const CONDUCTOR_LIMIT: u64 = 500_000;

/// A label such as `990h3`. Labels sort in the order of Cremona's tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CremonaLabel {
    pub conductor: u64,
    /// The index of the isogeny class, counted from 0 in the order a, …, z, ba, bb, ….
    pub class: usize,
    pub number: usize,
}

impl FromStr for CremonaLabel {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let parse = || {
            let is_letter = |c: char| c.is_ascii_alphabetic();
            let start = text.find(is_letter)?;
            let end = text.rfind(is_letter)? + 1;
            let digit = |class: usize, c: char| {
                class.checked_mul(26)?.checked_add(c.to_digit(36)?.checked_sub(10)? as usize)
            };
            let class = text[start..end].chars().try_fold(0, digit)?;
            Some(Self {
                conductor: text[..start].parse().ok()?,
                class,
                number: text[end..].parse().ok()?,
            })
        };
        parse().ok_or_else(|| format!("expected a label like 11a1, found {}", excerpt(text)))
    }
}

impl fmt::Display for CremonaLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.conductor, class_code(self.class), self.number)
    }
}

/// Returns the conductor in a label such as `11a1` or `11.a2`.
pub(crate) fn conductor_of_label(text: &str) -> Option<u64> {
    let label: CremonaLabel = text.replacen('.', "", 1).parse().ok()?;
    // Text such as 1e5 or 2.5e10 is a number, not a label. No conductor is less than 11.
    (text.parse::<f64>().is_err() && label.conductor >= 11).then_some(label.conductor)
}

/// Returns the letters of an isogeny class, which are its index in base 26 with `a` as the digit 0.
pub(crate) fn class_code(class: usize) -> String {
    let mut code = if class < 26 { String::new() } else { class_code(class / 26) };
    code.push(char::from(b'a' + (class % 26) as u8));
    code
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn class_codes_run_from_a_to_z_and_on_to_ba() {
        let texts = ["990a1", "990b1", "990z1", "990ba1", "990bb1", "990zz1", "990baa1"];
        let labels = texts.map(|text| text.parse::<CremonaLabel>().unwrap());
        assert_eq!(labels.map(|label| label.class), [0, 1, 25, 26, 27, 675, 676]);
        assert_eq!(labels.map(|label| label.to_string()), texts);
    }
}
