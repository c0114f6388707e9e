//! Suggests the name that the user meant when a name is unknown.

/// Only this many characters of a name are compared, which bounds the cost of the edit distance.
const MAX_COMPARED_CHARS: usize = 100;

/// A suggestion may differ from the name by one edit for each this many characters.
const CHARS_PER_EDIT: usize = 4;

/// Returns `; did you mean x?` for the known name nearest to `name`, or an empty string if none is
/// near. It never suggests `name` itself.
pub fn suggestion(name: &str, known: impl IntoIterator<Item: AsRef<str>>) -> String {
    let lower: String = name.to_lowercase().chars().take(MAX_COMPARED_CHARS).collect();
    let distance = |other: &str| strsim::osa_distance(&lower, &other.to_lowercase());
    let others = known.into_iter().filter(|other| other.as_ref() != name);
    let nearest = others.map(|other| (distance(other.as_ref()), other.as_ref().to_owned())).min();
    match nearest {
        Some((distance, other)) if distance <= lower.chars().count().div_ceil(CHARS_PER_EDIT) => {
            format!("; did you mean {other}?")
        }
        _ => String::new(),
    }
}
