//! Expands a path into files: the file itself, all files below a folder, or those that match a
//! pattern.

use std::path::{Path, PathBuf};

use crate::error::At;
use crate::{Error, Result};

/// The deepest nesting of folders that is followed, because symbolic links can form a cycle.
const MAX_DEPTH: usize = 20;

/// Returns the files that `path` names, in order. Each path is passed to `check` before it is
/// accessed.
pub fn expand(path: &Path, check: &dyn Fn(&Path) -> Result<()>) -> Result<Vec<PathBuf>> {
    let text = path.to_string_lossy();
    let mut files = Vec::new();
    let has_no_wildcard =
        |part: &std::path::Component| !part.as_os_str().to_string_lossy().contains(['*', '?', '[']);
    let literal_prefix: PathBuf = path.components().take_while(has_no_wildcard).collect();
    check(&Path::new(".").join(&literal_prefix))?;
    if path
        .components()
        .skip(literal_prefix.components().count())
        .any(|part| part.as_os_str() == "..")
    {
        return Err(Error::at(text, "a pattern cannot have .. after a wildcard"));
    }
    if literal_prefix == path || path.exists() {
        collect_files(path, 0, check, &mut files)?;
    } else {
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..<_>::default() };
        for found in glob::glob_with(&text, options).at(&text)? {
            collect_files(&found.at(&text)?, 0, check, &mut files)?;
        }
    }
    let mut seen = std::collections::HashSet::new();
    files.retain(|file| seen.insert(file.clone()));
    if files.is_empty() { Err(Error::at(text, "this names no file")) } else { Ok(files) }
}

/// Appends the file at `path` to `files`, or for a folder all the files below it that are not
/// hidden.
fn collect_files(
    path: &Path,
    depth: usize,
    check: &dyn Fn(&Path) -> Result<()>,
    files: &mut Vec<PathBuf>,
) -> Result<()> {
    check(path)?;
    let found = path.metadata().at(path.display())?;
    if found.is_file() {
        files.push(path.into());
        return Ok(());
    } else if !found.is_dir() {
        return Err(Error::at(
            path.display(),
            "this is not a regular file, so it cannot be read twice; save it to a file first",
        ));
    } else if depth > MAX_DEPTH {
        return Err(Error::at(
            path.display(),
            format!("folders are nested more than {MAX_DEPTH} deep"),
        ));
    }
    let entries =
        path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
    let mut names: Vec<std::ffi::OsString> = entries.at(path.display())?;
    names.retain(|name| !name.as_encoded_bytes().starts_with(b"."));
    names.sort();
    names.iter().try_for_each(|name| collect_files(&path.join(name), depth + 1, check, files))
}
