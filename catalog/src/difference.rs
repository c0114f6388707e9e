//! The difference between two manifests, which is what an entry of the log stores.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::Hash;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Checkpoint, DataFile, Job, Manifest, Materialized, ModelEntry, Run, Table, View};

/// The new value of each object that has changed, or `None` for one that was dropped.
type ByName<T> = BTreeMap<String, Option<T>>;

/// The changes that turn an earlier manifest, the base, into a later one.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Difference {
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    tables: ByName<TableDifference>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    views: ByName<View>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    models: ByName<ModelEntry>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    checkpoints: ByName<Checkpoint>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    materialized: ByName<Materialized>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    jobs: ByName<Job>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    runs: Vec<Piece<Run>>,
    /// The leases that have been revoked since the base.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    revoked: BTreeSet<String>,
}

/// A [`Table`] whose lists refer to those of the table of the same name in the base.
#[derive(Serialize, Deserialize)]
struct TableDifference {
    id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    predicted_label: Option<String>,
    changed_in: Option<u64>,
    revision: u64,
    files: Vec<Piece<DataFile>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    source_files: Vec<Piece<u64>>,
}

/// Some consecutive elements of a list.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Piece<T> {
    /// The elements at these indices of the same list in the base.
    Keep(Range<usize>),
    Add(Vec<T>),
}

impl Difference {
    pub fn between(base: &Manifest, later: &Manifest) -> Self {
        let empty = Table::default();
        let table = |name: &str, new: &Table| {
            let old = base.tables.get(name).unwrap_or(&empty);
            TableDifference {
                id: new.id.clone(),
                predicted_label: new.predicted_label.clone(),
                changed_in: new.changed_in,
                revision: new.revision,
                files: pieces(&old.files, &new.files),
                source_files: pieces(&old.source_files, &new.source_files),
            }
        };
        Self {
            tables: changes(&base.tables, &later.tables)
                .map(|(name, new)| (name.clone(), new.map(|new| table(name, new))))
                .collect(),
            views: by_name(&base.views, &later.views),
            models: by_name(&base.models, &later.models),
            checkpoints: by_name(&base.checkpoints, &later.checkpoints),
            materialized: by_name(&base.materialized, &later.materialized),
            jobs: by_name(&base.jobs, &later.jobs),
            runs: pieces(&base.runs, &later.runs),
            revoked: later.revoked.difference(&base.revoked).cloned().collect(),
        }
    }

    /// Returns the later manifest, without the facts about its commit. Returns `None` if this
    /// difference refers to something that the base lacks.
    pub fn apply(self, base: &Manifest) -> Option<Manifest> {
        let empty = Table::default();
        let mut tables = ByName::new();
        for (name, change) in self.tables {
            let old = base.tables.get(&name).unwrap_or(&empty);
            let new = match change {
                Some(change) => Some(Table {
                    id: change.id,
                    predicted_label: change.predicted_label,
                    changed_in: change.changed_in,
                    revision: change.revision,
                    files: join(&old.files, change.files)?.into(),
                    source_files: join(&old.source_files, change.source_files)?,
                }),
                None => None,
            };
            tables.insert(name, new);
        }
        Some(Manifest {
            tables: merge(&base.tables, tables),
            views: merge(&base.views, self.views),
            models: merge(&base.models, self.models),
            checkpoints: merge(&base.checkpoints, self.checkpoints),
            materialized: merge(&base.materialized, self.materialized),
            jobs: merge(&base.jobs, self.jobs),
            runs: join(&base.runs, self.runs)?,
            revoked: &base.revoked | &self.revoked,
            ..Manifest::default()
        })
    }

    /// Returns the paths of the files that the later manifest has in places where the base does not.
    pub fn added_paths(&self) -> impl Iterator<Item = &str> {
        let pieces = self.tables.values().flatten().flat_map(|table| &table.files);
        let tables = pieces.flat_map(|piece| match piece {
            Piece::Keep(_) => &[][..],
            Piece::Add(files) => files,
        });
        let saved = self.checkpoints.values().flatten().flat_map(|checkpoint| &checkpoint.files);
        let models = self.models.values().flatten().map(|model| &*model.path);
        tables.chain(saved).map(|file| &*file.path).chain(models)
    }
}

/// Returns the names of the tables, views, models and jobs that differ between two manifests.
pub(crate) fn changed_names(old: &Manifest, new: &Manifest) -> BTreeSet<String> {
    let tables = changes(&old.tables, &new.tables).map(|(name, _)| name);
    let views = changes(&old.views, &new.views).map(|(name, _)| name);
    let materialized = changes(&old.materialized, &new.materialized).map(|(name, _)| name);
    let models = changes(&old.models, &new.models).map(|(name, _)| name);
    let jobs = changes(&old.jobs, &new.jobs).map(|(name, _)| name);
    tables.chain(views).chain(materialized).chain(models).chain(jobs).cloned().collect()
}

/// Returns each name whose value differs between two maps, with its new value.
fn changes<'a, T: PartialEq>(
    old: &'a BTreeMap<String, T>,
    new: &'a BTreeMap<String, T>,
) -> impl Iterator<Item = (&'a String, Option<&'a T>)> {
    let dropped = old.keys().filter(|&name| !new.contains_key(name)).map(|name| (name, None));
    let changed = new.iter().filter(|&(name, value)| old.get(name) != Some(value));
    dropped.chain(changed.map(|(name, value)| (name, Some(value))))
}

fn by_name<T: Clone + PartialEq>(
    old: &BTreeMap<String, T>,
    new: &BTreeMap<String, T>,
) -> ByName<T> {
    changes(old, new).map(|(name, value)| (name.clone(), value.cloned())).collect()
}

fn merge<T: Clone>(old: &BTreeMap<String, T>, changes: ByName<T>) -> BTreeMap<String, T> {
    let unchanged = old.iter().filter(|&(name, _)| !changes.contains_key(name));
    let mut new: BTreeMap<_, _> = unchanged.map(|(name, it)| (name.clone(), it.clone())).collect();
    new.extend(changes.into_iter().filter_map(|(name, value)| Some((name, value?))));
    new
}

/// Describes the list `new` by the ranges that it shares with `old`, and the elements between them.
fn pieces<T: Clone + Eq + Hash>(old: &[T], new: &[T]) -> Vec<Piece<T>> {
    let common = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let indices: HashMap<&T, usize> = old[common..].iter().zip(common..).collect();
    let mut pieces = Vec::from_iter((common > 0).then_some(Piece::Keep(0..common)));
    for element in &new[common..] {
        match (indices.get(element), pieces.last_mut()) {
            (Some(&index), Some(Piece::Keep(range))) if range.end == index => range.end += 1,
            (Some(&index), _) => pieces.push(Piece::Keep(index..index + 1)),
            (None, Some(Piece::Add(added))) => added.push(element.clone()),
            (None, _) => pieces.push(Piece::Add(vec![element.clone()])),
        }
    }
    pieces
}

/// Returns the list that the pieces describe, or `None` if a range lies outside `old`.
fn join<T: Clone>(old: &[T], pieces: Vec<Piece<T>>) -> Option<Vec<T>> {
    let mut new = Vec::new();
    for piece in pieces {
        match piece {
            Piece::Keep(range) => new.extend_from_slice(old.get(range)?),
            Piece::Add(added) => new.extend(added),
        }
    }
    Some(new)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_list_is_rebuilt_from_its_pieces() {
        let list =
            |code: u32| Vec::from_iter((0..4).map(|i| code >> (2 * i) & 3).filter(|&x| x > 0));
        for (old, new) in (0..1 << 16).map(|code| (list(code), list(code >> 8))) {
            assert_eq!(join(&old, pieces(&old, &new)), Some(new));
        }
    }

    #[test]
    fn a_replaced_element_is_the_only_one_that_is_written() {
        let expected = [Piece::Keep(0..2), Piece::Add(vec![9]), Piece::Keep(3..5)];
        assert_eq!(pieces(&[1, 2, 3, 4, 5], &[1, 2, 9, 4, 5]), expected);
    }
}
