//! Cremona's labels, and the LMFDB's, which follow from the order that defines them.

use std::fmt;
use std::str::FromStr;

use mordell_arith::{Bound, Curve, Engine, Quantity, Watch, excerpt};

use super::cremona::Listed;
use crate::{Error, Result};

/// `990h3`. Labels sort as the tables do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CremonaLabel {
    pub conductor: u64,
    /// From 0: a, …, z, ba, bb, ….
    class: usize,
    number: usize,
}

impl FromStr for CremonaLabel {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let parse = || {
            let is_letter = |c: char| c.is_ascii_alphabetic();
            let (start, end) = (text.find(is_letter)?, text.rfind(is_letter)? + 1);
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

/// The conductor in a label such as `11a1` or `11.a2`.
pub(super) fn conductor_of_label(text: &str) -> Option<u64> {
    let label: CremonaLabel = text.replacen('.', "", 1).parse().ok()?;
    // 1e5 and 2.5e10 are numbers.
    (text.parse::<f64>().is_err() && label.conductor >= 11).then_some(label.conductor)
}

/// A class's number in base 26, with a as the digit 0.
fn class_code(class: usize) -> String {
    let mut code = if class < 26 { String::new() } else { class_code(class / 26) };
    code.push(char::from(b'a' + (class % 26) as u8));
    code
}

/// The LMFDB's label of one listed curve.
pub(super) struct LmfdbLabel {
    /// The curve's place in the list.
    pub row: usize,
    /// `990.i`, unless the list has gaps at this conductor.
    pub class: Option<String>,
    pub number: usize,
}

/// Sorts `curves` by Cremona's labels, and returns the LMFDB's labels in their own order.
///
/// The LMFDB sorts a conductor's classes by (a_2, a_3, a_5, …), and a class's curves by their
/// reduced coefficients.
pub(super) fn lmfdb_labels(
    curves: &mut [Listed],
    engine: &Engine,
    watch: &dyn Watch,
) -> Result<Vec<LmfdbLabel>> {
    curves.sort_by_key(|curve| curve.label);
    if let Some(pair) = curves.windows(2).find(|pair| pair[0].label == pair[1].label) {
        return Err(Error::at(pair[0].label, "this label is listed twice"));
    }
    let rows: Vec<usize> = (0..curves.len()).collect();
    let label = |row: usize| curves[row].label;
    let classes = rows.chunk_by(|&a, &b| {
        (label(a).conductor, label(a).class) == (label(b).conductor, label(b).class)
    });
    let classes: Vec<&[usize]> = classes.collect();
    let order = order_by_traces(
        &classes.iter().map(|class| &curves[class[0]]).collect::<Vec<_>>(),
        engine,
        watch,
    )?;

    let mut labels = Vec::with_capacity(curves.len());
    for level in
        order.chunk_by(|&a, &b| label(classes[a][0]).conductor == label(classes[b][0]).conductor)
    {
        let is_whole = |&class: &usize| {
            let (first, last) =
                (label(classes[class][0]), label(classes[class][classes[class].len() - 1]));
            last.class < level.len() && (first.number, last.number) == (1, classes[class].len())
        };
        let is_complete = level.iter().all(is_whole);
        for (place, &class) in level.iter().enumerate() {
            let mut members = classes[class].to_vec();
            members.sort_by_key(|&row| &curves[row].model);
            let class = is_complete
                .then(|| format!("{}.{}", label(members[0]).conductor, class_code(place)));
            labels.extend((1..).zip(members).map(|(number, row)| LmfdbLabel {
                row,
                class: class.clone(),
                number,
            }));
        }
    }
    Ok(labels)
}

/// The order of some classes by conductor, then by traces.
fn order_by_traces(classes: &[&Listed], engine: &Engine, watch: &dyn Watch) -> Result<Vec<usize>> {
    let curves: Vec<Curve> = classes.iter().map(|class| class.curve.clone()).collect();
    let mut order: Vec<usize> = (0..classes.len()).collect();
    let mut tie = [0, 0];
    for bound in [100, 1000] {
        let traces = Quantity::Traces(Bound::new(bound)?);
        let values = engine.evaluate(&curves, &[traces], watch)?.remove(0);
        let values: Vec<i16> = values.into_iter().map(|a| a as i16).collect();
        let lists: Vec<&[i16]> = values.chunks(traces.width()).collect();
        let key = |i: usize| (classes[i].label.conductor, lists[i]);
        order.sort_by_key(|&i| key(i));
        match order.windows(2).find(|pair| key(pair[0]) == key(pair[1])) {
            Some(pair) => tie = [pair[0], pair[1]],
            None => return Ok(order),
        }
    }
    let [first, second] = tie.map(|i| classes[i].label);
    Err(Error::at(
        first,
        format!("it has the traces of {second}, which is listed as another class"),
    ))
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
