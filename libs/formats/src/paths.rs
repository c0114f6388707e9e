//! The files that a path names: itself, all below a folder, or those that match a pattern.

use std::path::{Path, PathBuf};

use crate::error::At;
use crate::{Error, Result};

/// Links to folders can go round in a circle.
const MAX_DEPTH: usize = 20;

/// The files, in order. `check` sees each path before anything there is looked at.
pub fn expand(path: &Path, check: &dyn Fn(&Path) -> Result<()>) -> Result<Vec<PathBuf>> {
    let (text, mut files) = (path.to_string_lossy(), Vec::new());
    let is_plain =
        |part: &std::path::Component| !part.as_os_str().to_string_lossy().contains(['*', '?', '[']);
    let fixed: PathBuf = path.components().take_while(is_plain).collect();
    check(&Path::new(".").join(&fixed))?;
    if path.components().skip(fixed.components().count()).any(|part| part.as_os_str() == "..") {
        return Err(Error::at(text, "a pattern cannot have .. after a wildcard"));
    }
    if fixed == path || path.exists() {
        add(path, 0, check, &mut files)?;
    } else {
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..<_>::default() };
        for found in glob::glob_with(&text, options).at(&text)? {
            add(&found.at(&text)?, 0, check, &mut files)?;
        }
    }
    let mut seen = std::collections::HashSet::new();
    files.retain(|file| seen.insert(file.clone()));
    if files.is_empty() { Err(Error::at(text, "this names no file")) } else { Ok(files) }
}

fn add(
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
            "this is not a regular file, and a file is read twice",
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
    names.iter().try_for_each(|name| add(&path.join(name), depth + 1, check, files))
}
