//! Looks up curves by their labels in the table `lmfdb`, and their stored generators.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringArray};
use datafusion::common::{Result, exec_err};
use mordell_arith::{Error, PointGroup, PointList, excerpt};
use mordell_catalog::Table;
use rayon::prelude::*;

use super::group::group;
use super::rows::map_rows;
use crate::values::{element_type, texts};
use crate::{Context, GENERATOR_TABLE, LABEL_TABLE, external, wait_for};

/// The error for a label in a warehouse that has no table of labels. No row is to blame for it.
#[derive(Debug, thiserror::Error)]
#[error("the label {0} needs the table lmfdb; run `mordell load lmfdb`")]
pub(crate) struct NoLabelTable(String);

/// Returns the conductor in an LMFDB label such as `11.a2`, or in a Cremona label such as `11a1`. It
/// returns `None` if the text does not have the form of a label.
fn conductor_in_label(text: &str) -> Option<i64> {
    let (conductor, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let rest = rest.strip_prefix('.').unwrap_or(rest);
    let is_label = rest.starts_with(|c: char| c.is_ascii_lowercase())
        && rest.chars().all(|c| c.is_ascii_alphanumeric());
    conductor.parse().ok().filter(|_| is_label)
}

/// Replaces each label in a column of curves by the curve that has this label.
///
/// An unknown label is an error if `is_strict`, and otherwise gives NULL.
pub(crate) fn replace_labels(
    column: &ArrayRef,
    context: Result<&Context>,
    is_strict: bool,
) -> Result<ArrayRef> {
    if element_type(column.data_type()).is_some() {
        return Ok(Arc::clone(column));
    }
    let texts = texts(column)?;
    let labels = texts.iter().flatten().map(str::trim);
    let labels = labels.filter_map(|label| Some((label, conductor_in_label(label)?)));
    let (wanted, conductors): (HashSet<&str>, BTreeSet<i64>) = labels.unzip();
    let Some(example) = wanted.iter().min() else { return Ok(Arc::new(texts)) };
    let context = context?;
    context.note_labels_read();
    let Some(table) = context.manifest.tables.get(LABEL_TABLE) else {
        return Err(external(NoLabelTable(excerpt(example))));
    };
    let columns = ["curve", "label", "cremona_label"];
    let curves = look_up(table, &columns, &wanted, &conductors, context)?;
    let replace = |text: Option<_>| match text.map(str::trim).filter(|text| wanted.contains(text)) {
        Some(label) if is_strict && !curves.contains_key(label) => {
            exec_err!("no curve in lmfdb has the label {}", excerpt(label))
        }
        Some(label) => Ok(curves.get(label).map(String::as_str)),
        None => Ok(text),
    };
    Ok(Arc::new(texts.iter().map(replace).collect::<Result<StringArray>>()?))
}

/// Returns the stored generators of each curve on the given model, or `None` where there are none.
pub(super) fn stored_generators(
    column: &ArrayRef,
    context: &Context,
) -> Result<Vec<Option<PointList>>> {
    let Some(table) = context.manifest.tables.get(GENERATOR_TABLE) else {
        return Ok(vec![None; column.len()]);
    };
    let identify = |row: &[&str]| {
        let group = group(row[0])?;
        let conductor = match group.curve().reduction(&[], &*context.monitor) {
            Err(Error::Unfactored { .. }) => return Ok(None),
            reduction => reduction?.conductor.to_i64(),
        };
        let minimal = group.curve().minimal_model(&[], &*context.monitor)?;
        Ok(conductor.map(|conductor| (group, conductor, minimal.to_string(), minimal)))
    };
    let rows = map_rows(&[Arc::clone(column)], context, identify)?;
    let keys = rows.iter().flatten().flatten();
    let (wanted, conductors) =
        keys.map(|(_, conductor, text, _)| (text.as_str(), *conductor)).unzip();
    let stored = look_up(table, &["generators", "curve"], &wanted, &conductors, context)?;
    let generators = rows.into_par_iter().map(|row| {
        let Some((group, _, text, minimal)) = row.flatten() else { return Ok(None) };
        let move_points =
            |points: &String| PointGroup::new(minimal)?.map_points(&group, &points.parse()?);
        stored.get(&text).map(move_points).transpose().map_err(external)
    });
    generators.collect()
}

/// Returns a map from each of the `wanted` keys in a table to its value. The first of `columns` holds
/// the values, and each of the others holds keys.
///
/// Only the row groups that may contain these conductors are read.
fn look_up(
    table: &Table,
    columns: &[&str],
    wanted: &HashSet<&str>,
    conductors: &BTreeSet<i64>,
    context: &Context,
) -> Result<HashMap<String, String>> {
    let mut found = HashMap::new();
    let rows = context.warehouse.read_matching_row_groups(table, "conductor", conductors, columns);
    for batch in wait_for(rows)?.map_err(external)? {
        let Some(values) = batch.column_by_name(columns[0]) else { continue };
        let values = texts(values)?;
        for keys in columns[1..].iter().filter_map(|name| batch.column_by_name(name)) {
            let keys = texts(keys)?;
            let pairs = keys.iter().zip(&values).filter_map(|(key, value)| key.zip(value));
            let pairs = pairs.filter(|(key, _)| wanted.contains(key));
            found.extend(pairs.map(|(key, value)| (key.into(), value.into())));
        }
    }
    Ok(found)
}
