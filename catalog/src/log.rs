//! The log, which has one file for each commit, and from which any manifest can be rebuilt.
//!
//! An entry of the log holds the difference between its manifest and an earlier one, its base. The
//! base of commit n is the commit whose number is n without its lowest set bit. A power of two has
//! the base 0, the empty warehouse, so its entry is a full checkpoint. Any manifest is thus rebuilt
//! from at most log2 n entries, and any change is written at most log2 n times.

use std::collections::BTreeSet;
use std::sync::Arc;

use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::difference::{Difference, changed_names};
use crate::error::At;
use crate::warehouse::checksum;
use crate::{Error, Manifest, Result, Warehouse};

/// The format version of new entries.
const FORMAT_VERSION: u32 = 4;

/// The last format version in which the file of each commit holds the whole manifest.
const LAST_WHOLE_VERSION: u32 = 3;

/// The first format version in which a file ends with [`CHECKSUM_FIELD`].
const FIRST_CHECKED_VERSION: u32 = 3;

/// The text that starts the last field of a file. The value of the field is the CRC-32 of all the
/// bytes before this text.
const CHECKSUM_FIELD: &str = r#","manifest_crc32":"#;

/// The number of characters of a statement that an entry keeps.
const MAX_STATEMENT_CHARS: usize = 500;

/// The entry of one commit. In formats 1 to 3, only the first three fields are there.
#[derive(Serialize, Deserialize)]
pub(crate) struct Entry {
    format_version: u32,
    pub number: u64,
    pub commit: String,
    committed_at: Option<DateTime<Utc>>,
    statement: Option<String>,
    /// The names of the objects that differ from those of the previous commit.
    #[serde(default)]
    changed: BTreeSet<String>,
    /// The number and the commit id of the base.
    #[serde(default)]
    base: (u64, String),
    #[serde(default)]
    pub difference: Difference,
}

/// The contents of the file of one commit.
pub(crate) enum Stored {
    Whole(Manifest),
    Entry(Entry),
}

/// The manifests from which one was rebuilt, in ascending order and ending with that one. Each is
/// the base of the next.
pub(crate) type Chain = Vec<Arc<Manifest>>;

impl Entry {
    /// Returns the entry of the commit that follows the last manifest of `chain`, and leads to
    /// `next`. It also returns the chain of `next`.
    pub fn after(
        chain: &[Arc<Manifest>],
        mut next: Manifest,
        statement: Option<&str>,
    ) -> (Self, Chain) {
        let empty = Arc::default();
        let previous = chain.last().unwrap_or(&empty);
        let number = previous.number + 1;
        for (name, table) in &mut next.tables {
            if previous.tables.get(name) != Some(&*table) {
                table.changed_in = Some(number);
            }
        }
        // A manifest of an older format has no time. It cannot be a base, since VACUUM empties it.
        let can_be_base =
            |it: &&Arc<Manifest>| it.committed_at.is_some() && it.number <= number & (number - 1);
        let mut bases = Vec::from_iter(chain.iter().filter(can_be_base).cloned());
        let base = bases.last().unwrap_or(&empty);
        // The times increase even if the writers' clocks disagree, so that a time has one version.
        let earliest = previous.committed_at.map(|time| time + TimeDelta::milliseconds(1));
        let entry = Self {
            format_version: FORMAT_VERSION,
            number,
            commit: Uuid::new_v4().to_string(),
            committed_at: earliest.max(Some(Utc::now().trunc_subsecs(3))),
            statement: statement.map(|text| match text.char_indices().nth(MAX_STATEMENT_CHARS) {
                Some((end, _)) => format!("{}…", &text[..end]),
                None => text.into(),
            }),
            changed: changed_names(previous, &next),
            base: (base.number, base.commit.clone()),
            difference: Difference::between(base, &next),
        };
        let (commit, committed_at) = (entry.commit.clone(), entry.committed_at);
        bases.push(Arc::new(Manifest { number, commit, committed_at, ..next }));
        (entry, bases)
    }

    fn apply(self, base: &Manifest) -> Option<Manifest> {
        let Self { number, commit, committed_at, .. } = self;
        let manifest = self.difference.apply(base).filter(|_| self.base.1 == base.commit)?;
        Some(Manifest { number, commit, committed_at, ..manifest })
    }
}

impl Warehouse {
    /// Rebuilds the manifest of a commit. It reads no entry that the chain `known` makes needless.
    pub(crate) async fn rebuild(&self, number: u64, known: &[Arc<Manifest>]) -> Result<Chain> {
        let mut entries = Vec::<Entry>::new();
        let mut chain = loop {
            let base = entries.last().map(|entry| &entry.base);
            let is_base = |it: &Arc<Manifest>| {
                base.is_some_and(|(number, commit)| it.number == *number && it.commit == *commit)
            };
            let wanted = base.map_or(number, |(number, _)| *number);
            if wanted == 0 {
                break Vec::new();
            } else if let Some(index) = known.iter().position(is_base) {
                break known[..=index].to_vec();
            }
            match self.read_entry(wanted).await? {
                Stored::Whole(manifest) => break vec![Arc::new(manifest)],
                Stored::Entry(entry) => entries.push(entry),
            }
        };
        for entry in entries.into_iter().rev() {
            let path = manifest_path(entry.number);
            let base = chain.last().cloned().unwrap_or_default();
            let manifest = entry.apply(&base).ok_or_else(|| {
                let cause = format!("it does not follow from {}", manifest_path(base.number));
                Error::at(self.place(&path), cause)
            })?;
            chain.push(Arc::new(manifest));
        }
        Ok(chain)
    }

    /// Returns the manifest of any commit. Its files may have been removed since.
    pub(crate) async fn read_manifest(&self, number: u64) -> Result<Arc<Manifest>> {
        Ok(self.rebuild(number, &[]).await?.pop().unwrap_or_default())
    }

    pub(crate) async fn read_entry(&self, number: u64) -> Result<Stored> {
        let path = manifest_path(number);
        let place = self.place(&path);
        let json = self.store.get(&path).await?;
        let entry: Entry = from_json(&json, &place)?;
        check_version(entry.format_version, &json, &place)?;
        if entry.number != number || entry.base.0 >= number {
            let found = entry.number;
            let cause =
                format!("the file contains manifest {found}, which does not match its name");
            return Err(Error::at(place, cause));
        }
        Ok(match entry.format_version {
            ..=LAST_WHOLE_VERSION => Stored::Whole(from_json(&json, &place)?),
            _ => Stored::Entry(entry),
        })
    }
}

pub(crate) fn manifest_path(number: u64) -> String {
    format!("manifests/{number:012}.json")
}

/// Returns the file that replaces a whole manifest once no process reads it.
pub(crate) fn retired(manifest: &Manifest) -> serde_json::Result<Vec<u8>> {
    to_json(&serde_json::json!({
        "format_version": LAST_WHOLE_VERSION,
        "number": manifest.number,
        "commit": manifest.commit,
        "tables": {}, "views": {}, "models": {}, "drafts": {},
        "is_retired": true,
    }))
}

/// Returns a JSON object that ends with its checksum.
pub(crate) fn to_json(object: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    let mut json = serde_json::to_vec(object)?;
    json.pop();
    json.extend(checksum_suffix(&json).into_bytes());
    Ok(json)
}

/// Parses the file of a commit, after verifying its checksum if it has one.
pub(crate) fn from_json<T: DeserializeOwned>(json: &[u8], place: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format_version: u32,
    }
    let damaged = format!("{place} is damaged");
    // The checksum is verified first, because damage can also change the version.
    if split_checksum(json).is_some_and(|(contents, rest)| {
        rest.trim_ascii_end() != checksum_suffix(contents).as_bytes()
    }) {
        return Err(Error::at(damaged, "its checksum is wrong"));
    }
    serde_json::from_slice(json).or_else(|cause| {
        let Versioned { format_version } = serde_json::from_slice(json).at(&damaged)?;
        check_version(format_version, json, place)?;
        Err(Error::at(&damaged, cause))
    })
}

/// Checks that this release can read a file, and that the file has a checksum if it should.
pub(crate) fn check_version(found: u32, json: &[u8], place: &str) -> Result<()> {
    if found > FORMAT_VERSION {
        Err(Error::NewerFormat { place: place.into(), found, known: FORMAT_VERSION })
    } else if found >= FIRST_CHECKED_VERSION && split_checksum(json).is_none() {
        Err(Error::at(format!("{place} is damaged"), "it has no checksum"))
    } else {
        Ok(())
    }
}

fn split_checksum(json: &[u8]) -> Option<(&[u8], &[u8])> {
    let field = CHECKSUM_FIELD.as_bytes();
    json.windows(field.len()).rposition(|it| it == field).map(|end| json.split_at(end))
}

/// Returns the checksum field and the closing brace that follow the other contents of a file.
fn checksum_suffix(contents: &[u8]) -> String {
    format!("{CHECKSUM_FIELD}{}}}", checksum(contents))
}
