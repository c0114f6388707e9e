//! Decides which files of a row-by-row view stay valid when the files of its source change.

use std::collections::{HashMap, HashSet};

use mordell_catalog::{DataFile, Table, Version};

/// The stored rows of a view, with the source's files from which they were computed.
pub(super) struct Reuse<'a> {
    rows: &'a Table,
    read: HashSet<u64>,
}

impl<'a> Reuse<'a> {
    /// Returns the reuse of a view's `rows`, which were computed from the version `recorded` of the
    /// table that is now `source`. It returns `None` if the valid rows cannot be told from the rest.
    pub fn find(rows: &'a Table, recorded: &Version, source: &Table) -> Option<Self> {
        let read: HashSet<u64> = match &rows.source_files[..] {
            [] => appended_to(recorded, source)?.iter().map(DataFile::id).collect(),
            ids => ids.iter().copied().collect(),
        };
        let current: HashSet<u64> = source.files.iter().map(DataFile::id).collect();
        let knows_sources = rows.files.iter().all(|file| file.source.is_some() || file.rows == 0);
        (knows_sources || read.is_subset(&current)).then_some(Self { rows, read })
    }

    /// Returns whether the view has the rows that follow from a file of its source.
    pub fn has_read(&self, file: &DataFile) -> bool {
        self.read.contains(&file.id())
    }
}

/// Returns the files that a table had at the version `recorded`, if files have only been appended
/// since. Manifest formats 2 and 3 do not list the files that a view has read.
fn appended_to<'a>(recorded: &Version, table: &'a Table) -> Option<&'a [DataFile]> {
    let mut totals = table.files.iter().scan(0, |total, file| {
        *total += file.rows;
        Some(*total)
    });
    let last = totals.position(|total| total == recorded.rows)?;
    (recorded.id == table.id && recorded.revision == table.revision).then(|| &table.files[..=last])
}

/// Returns the table of a view, from the files that are still valid and those just `computed`. They
/// come in the order of their files in `source`.
pub(super) fn combine(reuse: Option<Reuse>, computed: Vec<DataFile>, source: &Table) -> Table {
    let source_files = Vec::from_iter(source.files.iter().map(DataFile::id));
    let places: HashMap<u64, usize> = source_files.iter().copied().zip(0..).collect();
    let mut table = reuse.map_or_else(|| Table::new(Vec::new()), |it| it.rows.clone());
    let mut old = table.files.to_vec();
    old.retain(|file| file.rows > 0);
    let is_valid = |file: &&DataFile| file.source.is_none_or(|id| places.contains_key(&id));
    let mut files = Vec::from_iter(old.iter().filter(is_valid).cloned().chain(computed));
    files.sort_by_key(|file| file.source.and_then(|id| places.get(&id).copied()));
    table.set_files(files);
    table.revision += u64::from(!table.files.starts_with(&old));
    table.source_files = source_files;
    table
}
