//! Finds the folders that the program and the Python package use by default, and reads their limit
//! on memory.

use std::path::PathBuf;

/// The smallest limit on memory, in bytes.
const MIN_MEMORY_LIMIT: u32 = 64 << 20;

/// Returns the location of the warehouse for a user who names none.
pub(crate) fn warehouse() -> Option<String> {
    Some(data_directory()?.join("warehouse").display().to_string())
}

/// Returns the folder for trace tables, given the user's choice, or `None` if they are not to be
/// kept on disk. A session that may not write keeps them only if it is asked to.
pub(crate) fn table_cache(chosen: Option<PathBuf>, may_write: bool) -> Option<PathBuf> {
    match chosen {
        Some(folder) => Some(folder).filter(|folder| folder != "off"),
        None => user_directory("XDG_CACHE_HOME", ".cache", "Library/Caches").filter(|_| may_write),
    }
}

/// Returns mordell's folder in the user's data directory.
pub(crate) fn data_directory() -> Option<PathBuf> {
    user_directory("XDG_DATA_HOME", ".local/share", "Library/Application Support")
}

/// Returns mordell's folder in the directory that a variable names, or else in the usual place
/// under the home directory.
fn user_directory(variable: &str, on_linux: &str, on_macos: &str) -> Option<PathBuf> {
    let chosen = std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    let usual = if cfg!(target_os = "macos") { on_macos } else { on_linux };
    Some(chosen.or_else(|| Some(std::env::home_dir()?.join(usual)))?.join("mordell"))
}

/// Parses a size such as `4G` or `512MiB` into bytes. The units are powers of 1024.
pub(crate) fn memory_limit(text: &str) -> Result<usize, String> {
    let lower = text.to_lowercase();
    let bare = lower.trim_end_matches("ib").trim_end_matches('b');
    let unit = (1..)
        .zip(['k', 'm', 'g', 't'])
        .find_map(|(power, letter)| Some((bare.strip_suffix(letter)?, power)));
    let (number, power) = unit.unwrap_or((bare, 0));
    let bytes = number.trim().parse::<f64>().ok().map(|number| number * 1024f64.powi(power));
    let bytes = bytes.filter(|bytes| (f64::from(MIN_MEMORY_LIMIT)..1e18).contains(bytes));
    bytes
        .map(|bytes| bytes as usize)
        .ok_or_else(|| "expected a size of at least 64M, such as 4G".into())
}
