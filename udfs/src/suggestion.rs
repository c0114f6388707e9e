//! A guess at the name that was meant.

/// `; did you mean x?` for the known name nearest to `name`, or nothing if none is near.
pub fn suggestion(name: &str, known: impl IntoIterator<Item: AsRef<str>>) -> String {
    let lower: String = name.to_lowercase().chars().take(100).collect();
    let distance = |other: &str| strsim::osa_distance(&lower, &other.to_lowercase());
    let nearest =
        known.into_iter().map(|other| (distance(other.as_ref()), other.as_ref().to_owned())).min();
    match nearest {
        Some((distance, other)) if distance <= lower.chars().count().div_ceil(4) => {
            format!("; did you mean {other}?")
        }
        _ => String::new(),
    }
}
