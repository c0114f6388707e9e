//! Defines the engine, which chooses how to find the traces at each prime and caches its tables.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pulp::Arch;
use rayon::prelude::*;

use crate::Result;
use crate::traces::correlation::Plans;
use crate::traces::logarithms::Logarithms;
use crate::traces::table::{PRIME_LIMIT, Table};

/// Computes traces, and keeps the tables that it builds for the next batch.
///
/// It runs on the current rayon pool. Its results are bit-for-bit the same for any number of
/// threads, any batch and either method of finding a trace.
pub struct Engine {
    pub(crate) arch: Arch,
    pub(crate) method: Method,
    plans: Plans,
    cache: Mutex<TraceTableCache>,
}

/// The way in which traces are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(test), expect(dead_code, reason = "tests force each method in turn"))]
pub(crate) enum Method {
    /// Whichever of the other two methods is estimated to be faster at each prime.
    Cheapest,
    /// Look-up in a table, at every prime that can have one.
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
        Self { arch: Arch::new(), method: Method::Cheapest, plans: Plans::default(), cache }
    }

    /// Returns whether a table is cheaper than counting, for this many curves at the prime `p`.
    pub(super) fn prefers_table(&self, p: u32, curves: usize) -> bool {
        if !(5..PRIME_LIMIT).contains(&p) {
            return false;
        } else if self.method != Method::Cheapest {
            return self.method == Method::Tables;
        }
        // These costs are nanoseconds, measured on a Zen 5 core. Only their ratio matters.
        let size = f64::from(p);
        let count_cost = 250.0 + 10.0 * size.powf(0.25);
        let is_cached = lock(&self.cache).tables.contains_key(&p);
        let table_cost = if is_cached { 3e3 + 0.7 * size } else { 2e4 + size * size.log2() };
        table_cost < count_cost * curves as f64
    }

    /// Returns the discrete logarithms and the table of traces for each prime.
    pub(super) fn tables(&self, primes: &[u32]) -> Result<Vec<(Logarithms, Arc<Table>)>> {
        let table = |&p: &u32| {
            let logarithms = Logarithms::new(self.arch, p);
            if let Some(table) = lock(&self.cache).tables.get(&p) {
                return Ok((logarithms, Arc::clone(table)));
            }
            let table = Arc::new(Table::new(self.arch, &logarithms, &self.plans)?);
            let mut cache = lock(&self.cache);
            // A concurrent pass may have cached the same table in the meantime.
            if let Some(free_bytes) = cache.free_bytes.checked_sub(table.bytes())
                && !cache.tables.contains_key(&p)
            {
                cache.free_bytes = free_bytes;
                cache.tables.insert(p, Arc::clone(&table));
            }
            Ok((logarithms, table))
        };
        primes.par_iter().with_max_len(1).map(table).collect()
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
