//! Defines the engine, which chooses how to find the traces at each prime and caches its tables.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pulp::Arch;
use rayon::prelude::*;

use crate::Result;
use crate::traces::convolution::Convolver;
use crate::traces::logarithms::Logarithms;
use crate::traces::look_up::PrimeTables;
use crate::traces::table::{PRIME_LIMIT, Table};
use crate::traces::table_files::TableFiles;
use crate::traces::twists::TwistClasses;

/// Computes traces, and keeps the tables that it builds for the next batch.
///
/// It runs on the current rayon pool. Its results are bit-for-bit the same for any number of
/// threads, any batch and any method of finding a trace.
pub struct Engine {
    pub(crate) arch: Arch,
    pub(crate) method: Method,
    convolver: Convolver,
    cache: Mutex<TraceTableCache>,
    files: Option<TableFiles>,
}

/// The way in which traces are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(test), expect(dead_code, reason = "tests force each method in turn"))]
pub(crate) enum Method {
    /// Whichever of the other two methods is estimated to be faster at each prime.
    Cheapest,
    /// Look-up in a table of traces or of characters, at every prime that can have one.
    Tables,
    /// Counting the points of each curve, naively or by baby-step giant-step.
    Counting,
}

/// The tables that an engine keeps. Nothing is evicted, because every pass starts at p = 2 and so
/// needs the earliest tables again.
struct TraceTableCache {
    tables: HashMap<u32, Arc<Table>>,
    free_bytes: usize,
}

impl Engine {
    /// Returns an engine that caches up to `table_bytes` of tables. The tables for all p ≤ 10^5
    /// take 0.91 GB.
    pub fn new(table_bytes: usize) -> Self {
        let cache = Mutex::new(TraceTableCache { tables: HashMap::new(), free_bytes: table_bytes });
        let convolver = Convolver::default();
        Self { arch: Arch::new(), method: Method::Cheapest, convolver, cache, files: None }
    }

    /// Returns an engine that also keeps up to 0.91 GB of tables in `folder`, if one is given,
    /// where other processes find them.
    pub fn with_disk_cache(self, folder: Option<&Path>) -> Self {
        Self { files: folder.map(TableFiles::new), ..self }
    }

    /// Returns whether tables are cheaper than counting, for this many curves at the prime `p`.
    /// They are tables of characters if the curves fall into `classes`.
    pub(super) fn prefers_tables(
        &self,
        p: u32,
        curves: usize,
        classes: Option<&TwistClasses>,
    ) -> bool {
        if !(5..PRIME_LIMIT).contains(&p) {
            return false;
        } else if self.method != Method::Cheapest {
            return self.method == Method::Tables;
        }
        // These costs are nanoseconds, measured on a Skylake core. Only their ratio matters.
        let size = f64::from(p);
        let count_cost = 500.0 + 20.0 * size.powf(0.25);
        let table_cost = match classes {
            Some(classes) => 5e3 + 1.5 * size + count_cost * classes.counts() as f64,
            None if lock(&self.cache).tables.contains_key(&p) => 2e4 + 2.0 * size,
            None if self.files.as_ref().is_some_and(|files| files.contains(p)) => 3e4 + 6.0 * size,
            None => 3e4 + size * size.log2(),
        };
        table_cost < count_cost * curves as f64
    }

    /// Returns the tables for each prime.
    pub(super) fn tables(&self, primes: &[u32]) -> Result<Vec<PrimeTables>> {
        let tables = primes.par_iter().with_max_len(1).map(|&p| {
            let logarithms = Logarithms::new(self.arch, p);
            let table = self.table(p, &logarithms)?;
            Ok((logarithms, table))
        });
        PrimeTables::complete(self.arch, tables.collect::<Result<_>>()?)
    }

    /// Returns the table of traces for a prime, from memory or from disk if possible.
    fn table(&self, p: u32, logarithms: &Logarithms) -> Result<Arc<Table>> {
        if let Some(table) = lock(&self.cache).tables.get(&p) {
            return Ok(Arc::clone(table));
        }
        let table = Arc::new(match self.files.as_ref().and_then(|files| files.read(p)) {
            Some(table) => table,
            None => {
                let table = Table::new(self.arch, logarithms, &self.convolver)?;
                // A full or read-only disk only means that the next process builds the table too.
                let _ = self.files.as_ref().map(|files| files.write(p, &table));
                table
            }
        });
        let mut cache = lock(&self.cache);
        // A concurrent pass may have cached the same table in the meantime.
        if let Some(free_bytes) = cache.free_bytes.checked_sub(table.bytes())
            && !cache.tables.contains_key(&p)
        {
            cache.free_bytes = free_bytes;
            cache.tables.insert(p, Arc::clone(&table));
        }
        Ok(table)
    }
}

/// Locks a mutex and ignores poisoning, because the guarded data is consistent after every step.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Bound;

    #[test]
    fn a_table_that_two_passes_build_at_once_is_charged_once() {
        const BUDGET: usize = 1 << 24;
        let engine = Engine::new(BUDGET);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
        let primes = Bound::new(3000).unwrap().primes().skip(2);
        let each_many_times: Vec<u32> = primes.flat_map(|p| [p; 4]).collect();
        pool.broadcast(|_| engine.tables(&each_many_times).map(drop).unwrap());
        let cache = lock(&engine.cache);
        let kept: usize = cache.tables.values().map(|table| table.bytes()).sum();
        assert_eq!(kept + cache.free_bytes, BUDGET);
    }
}
