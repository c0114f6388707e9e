//! Keeps trace tables in a folder, from which other processes read them instead of building them.
//!
//! Each table is a file that is named after its prime, and ends with a CRC-32. The folder is only a
//! cache: a file that is missing, damaged or cannot be written just means that its table is built.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::table::Table;

/// The version of the files' format, which names their folder. It must change with [`Table`].
const FORMAT: u32 = 1;

/// The primes whose tables are kept, which bounds the folder at 0.91 GB. Smaller tables are built
/// faster than a file is opened.
const PRIMES: RangeInclusive<u32> = 4096..=100_000;

/// A folder of tables.
pub(crate) struct TableFiles(PathBuf);

impl TableFiles {
    /// Returns the tables under `cache`, which is created when the first one is written.
    pub fn new(cache: &Path) -> Self {
        Self(cache.join(format!("trace-tables-{FORMAT}")))
    }

    /// Returns whether there is a file for the prime.
    pub fn contains(&self, p: u32) -> bool {
        self.path(p).is_some_and(|path| path.exists())
    }

    /// Returns the table of a prime, if its file is whole.
    pub fn read(&self, p: u32) -> Option<Table> {
        let mut file = File::open(self.path(p)?).ok()?;
        let mut table = Table(vec![0; p as usize - 1]);
        let mut stored = [0; 4];
        file.read_exact(bytemuck::cast_slice_mut(&mut table.0)).ok()?;
        file.read_exact(&mut stored).ok()?;
        (stored == checksum(p, &table)).then_some(table)
    }

    /// Writes the table of a prime, if that is one of [`PRIMES`].
    ///
    /// It needs no lock, because a reader rejects a partial file and all writers write equal bytes.
    pub fn write(&self, p: u32, table: &Table) -> io::Result<()> {
        let Some(path) = self.path(p) else { return Ok(()) };
        fs::create_dir_all(&self.0)?;
        let mut file = File::create(path)?;
        file.write_all(bytemuck::cast_slice(&table.0))?;
        file.write_all(&checksum(p, table))
    }

    fn path(&self, p: u32) -> Option<PathBuf> {
        PRIMES.contains(&p).then(|| self.0.join(p.to_string()))
    }
}

/// Returns a checksum that also tells apart the primes, and the byte orders of processors.
fn checksum(p: u32, table: &Table) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&p.to_ne_bytes());
    hasher.update(bytemuck::cast_slice(&table.0));
    hasher.finalize().to_le_bytes()
}
