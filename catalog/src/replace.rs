//! Replaces some of the files of a table, without losing what other writers have committed.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::{DataFile, Error, Manifest, ObjectKind, Result, Table};

/// Some consecutive files of a table, by [`DataFile::id`], and the files that take their place.
#[derive(Debug, Clone)]
pub struct Replacement {
    /// The ids of the old files.
    pub old: Vec<u64>,
    /// The new files. There is at least one, even if it has no rows.
    pub new: Vec<DataFile>,
}

impl Manifest {
    /// Commits an update or a deletion that was computed from the table `seen`. Rows that have been
    /// appended since then stay as they are. After any other change, this is a conflict.
    pub fn change_rows(&mut self, name: &str, seen: &Table, changes: &[Replacement]) -> Result<()> {
        let table = self.replace_files(name, seen, changes)?;
        if table.revision != seen.revision {
            return Err(Error::Conflict(name.into()));
        }
        table.revision += 1;
        Ok(())
    }

    /// Replaces files of the table `seen` by others with the same rows in the same order.
    ///
    /// A materialized view that has read all the files of a merge now counts as having read the
    /// merged file, so it need not compute those rows again.
    pub fn merge_files(&mut self, name: &str, seen: &Table, merges: &[Replacement]) -> Result<()> {
        self.replace_files(name, seen, merges)?;
        for view in self.tables.values_mut().filter(|it| !it.source_files.is_empty()) {
            let read: HashSet<u64> = view.source_files.iter().copied().collect();
            let is_read =
                |it: &&Replacement| it.new.len() == 1 && it.old.iter().all(|id| read.contains(id));
            let new_ids: HashMap<u64, u64> = (merges.iter().filter(is_read))
                .flat_map(|merge| merge.old.iter().map(|&old| (old, merge.new[0].id())))
                .collect();
            let sources =
                Arc::make_mut(&mut view.files).iter_mut().filter_map(|file| file.source.as_mut());
            for id in sources.chain(&mut view.source_files) {
                *id = new_ids.get(id).copied().unwrap_or(*id);
            }
            view.source_files.dedup();
        }
        Ok(())
    }

    /// Gives a table another name. Fails if a view or a job reads it.
    pub fn rename_table(&mut self, name: &str, new_name: &str) -> Result<()> {
        self.check_name(new_name, ObjectKind::Table, false)?;
        let table = self.tables.get(name).cloned();
        self.remove(ObjectKind::Table, name, false)?;
        self.tables.extend(table.map(|table| (new_name.into(), table)));
        Ok(())
    }

    fn replace_files(
        &mut self,
        name: &str,
        seen: &Table,
        replacements: &[Replacement],
    ) -> Result<&mut Table> {
        let conflict = || Error::Conflict(name.into());
        let table = self.tables.get_mut(name).filter(|it| it.id == seen.id).ok_or_else(conflict)?;
        let mut successors: HashMap<u64, &[DataFile]> = HashMap::new();
        for Replacement { old, new } in replacements {
            let places = std::iter::once(&new[..]).chain(std::iter::repeat(&[][..]));
            successors.extend(old.iter().copied().zip(places));
        }
        // A file keeps its id when a merge gives it another source, which its successor would lack.
        let unchanged: HashSet<&DataFile> = seen.files.iter().collect();
        let mut files = Vec::new();
        for file in &*table.files {
            let new = unchanged.contains(file).then(|| successors.remove(&file.id())).flatten();
            files.extend_from_slice(new.unwrap_or(std::slice::from_ref(file)));
        }
        if !successors.is_empty() {
            return Err(conflict());
        }
        table.set_files(files);
        Ok(table)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(id: u64, source: Option<u64>) -> DataFile {
        DataFile { path: format!("{id:016x}.parquet"), rows: 1, bytes: 1, checksum: None, source }
    }

    #[test]
    fn a_merge_in_a_view_conflicts_with_one_that_has_changed_its_sources() {
        let table = Table::new(vec![file(1, None), file(2, None)]);
        let view = Table {
            source_files: vec![1, 2],
            ..Table::new(vec![file(3, Some(1)), file(4, Some(1))])
        };
        let tables = [("t".into(), table.clone()), ("v".into(), view.clone())].into();
        let mut manifest = Manifest { tables, ..Manifest::default() };
        manifest
            .merge_files("t", &table, &[Replacement { old: vec![1, 2], new: vec![file(5, None)] }])
            .unwrap();
        assert_eq!(*manifest.tables["v"].files, [file(3, Some(5)), file(4, Some(5))]);
        let late = [Replacement { old: vec![3, 4], new: vec![file(6, Some(1))] }];
        assert!(matches!(manifest.merge_files("v", &view, &late), Err(Error::Conflict(_))));
    }
}
