//! Finds the names of the columns in the LMFDB's downloads, which have titles or links instead of
//! names.

/// Pairs of a title on the LMFDB's search page and the name of that column in its database.
const NAMES: [(&str, &str); 17] = [
    ("label", "lmfdb_label"),
    ("lmfdb_curve_label", "lmfdb_label"),
    ("cremona_label", "clabel"),
    ("class", "lmfdb_iso"),
    ("lmfdb_class_label", "lmfdb_iso"),
    ("cremona_class", "ciso"),
    ("class_degree", "class_deg"),
    ("discriminant", "disc"),
    ("torsion", "torsion_structure"),
    ("cm", "cm_discriminant"),
    ("sato_tate", "sato_tate_group"),
    ("potentially_good", "potential_good_reduction"),
    ("nonmax_ell", "nonmax_primes"),
    ("ell_adic_images", "elladic_images"),
    ("sha_textrm_an", "sha"),
    ("j_invariant", "jinv"),
    ("weierstrass_coefficients", "ainvs"),
];

/// Returns the names of the columns, if these comments are the ones at the top of a download.
pub(crate) fn names_in_comments(comments: &[String]) -> Option<Vec<String>> {
    let is_introduction =
        |pair: &&[String]| pair[0].to_lowercase().contains("data list has the form");
    names(&comments.windows(2).find(is_introduction)?[1])
}

/// Returns the names of the columns in a comment such as `#    [Label, Conductor, …]`.
fn names(comment: &str) -> Option<Vec<String>> {
    let titles = comment.get(comment.find('[')? + 1..comment.rfind(']')?)?;
    let name = |title: &str| {
        let name = identifier(&title.replace(['Ш', 'ш'], "sha"));
        NAMES.iter().find(|(known, _)| *known == name).map_or(name, |(_, name)| (*name).into())
    };
    Some(titles.split(',').map(name).collect())
}

/// Converts a cell of a header to the name of a column. In the LMFDB's CSV files, such a cell is
/// `=HYPERLINK("address", "name")`.
pub(crate) fn from_header(cell: &str) -> String {
    let cell = cell.to_lowercase();
    let linked = cell.strip_prefix("=hyperlink(").and_then(|call| call.rsplit('"').nth(1));
    linked.unwrap_or(&cell).into()
}

/// Returns the words of a title in lower case, joined by underscores.
pub(crate) fn identifier(title: &str) -> String {
    let lower = title.to_lowercase();
    lower
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_")
}
