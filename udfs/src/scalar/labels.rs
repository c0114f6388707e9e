//! Looks up curves by their labels in the table `lmfdb`.

use std::collections::{BTreeSet, HashMap, HashSet};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use mordell_arith::excerpt;

use crate::values::texts;
use crate::{Context, LABEL_TABLE, external, wait_for};

/// Text in the form of an LMFDB label, such as `11.a2`, or of a Cremona label, such as `11a1`.
#[derive(Clone, Copy)]
pub(super) struct Label<'a> {
    /// The label without surrounding whitespace.
    pub text: &'a str,
    conductor: i64,
}

impl<'a> Label<'a> {
    /// Returns the label in `text`, or `None` if the text does not have the form of a label.
    pub fn parse(text: &'a str) -> Option<Self> {
        let text = text.trim();
        let (conductor, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
        let rest = rest.strip_prefix('.').unwrap_or(rest);
        let is_label = rest.starts_with(|c: char| c.is_ascii_lowercase())
            && rest.chars().all(|c| c.is_ascii_alphanumeric());
        Some(Self { text, conductor: conductor.parse().ok().filter(|_| is_label)? })
    }

    /// Returns the error which says that no curve has this label.
    pub fn unknown(self) -> DataFusionError {
        exec_datafusion_err!("no curve in lmfdb has the label {}", excerpt(self.text))
    }
}

/// Returns a map from each label that is in the table to its curve.
///
/// Only the row groups that may contain the labels' conductors are read.
pub(super) fn look_up<'a>(
    labels: impl Iterator<Item = Label<'a>>,
    context: &Context,
) -> Result<HashMap<String, String>> {
    let (wanted, conductors): (HashSet<&str>, BTreeSet<i64>) =
        labels.map(|label| (label.text, label.conductor)).unzip();
    let mut found = HashMap::new();
    let Some(example) = wanted.iter().next() else { return Ok(found) };
    let Some(table) = context.manifest.tables.get(LABEL_TABLE) else {
        return exec_err!(
            "the label {} needs the table lmfdb; run `mordell load lmfdb`",
            excerpt(example)
        );
    };
    let rows = context.warehouse.read_matching_row_groups(
        table,
        "conductor",
        &conductors,
        &["label", "cremona_label", "curve"],
    );
    for batch in wait_for(rows)?.map_err(external)? {
        let Some(curves) = batch.column_by_name("curve") else { continue };
        let curves = texts(curves)?;
        for labels in
            ["label", "cremona_label"].into_iter().filter_map(|name| batch.column_by_name(name))
        {
            let labels = texts(labels)?;
            let pairs = labels.iter().zip(&curves).filter_map(|(label, curve)| label.zip(curve));
            found.extend(
                pairs
                    .filter(|(label, _)| wanted.contains(label))
                    .map(|(label, curve)| (label.into(), curve.into())),
            );
        }
    }
    Ok(found)
}
