//! Shares a memory limit among sorts, joins and aggregates, so that they spill instead of failing.
//!
//! In DataFusion's own pools, the merge phase of one sort can take all the free memory and starve
//! the other operators. This pool guarantees every operator a share, and never gives more than that
//! to an operator that can spill.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use datafusion::prelude::SessionConfig;

/// The smallest share, in bytes. A merge needs room for a few batches, however many operators there
/// are.
const MIN_SHARE: usize = 4 << 20;

/// The memory that each partition should have. With less, more partitions would only produce
/// smaller spill files.
const BYTES_PER_PARTITION: usize = 64 << 20;

/// The number of rows in a batch under a small limit, so that a few batches fit into a share.
const SMALL_BATCH_ROWS: usize = 1024;

/// Returns a pool of `bytes`, and changes `config` so that plans can stay within it.
pub(crate) fn limit(bytes: usize, config: &mut SessionConfig) -> Arc<dyn MemoryPool> {
    let options = config.options_mut();
    // A hash join cannot spill. A sort-merge join can, but DataFusion chooses it only if there are
    // at least two partitions.
    options.optimizer.prefer_hash_join = false;
    let execution = &mut options.execution;
    execution.target_partitions =
        execution.target_partitions.min(bytes / BYTES_PER_PARTITION).max(2);
    execution.sort_spill_reservation_bytes = MIN_SHARE / 2;
    if bytes < 8 * BYTES_PER_PARTITION {
        *config = config.clone().with_batch_size(SMALL_BATCH_ROWS);
    }
    Arc::new(Pool { bytes, used: 0.into(), spillable_count: 0.into() })
}

#[derive(Debug)]
struct Pool {
    bytes: usize,
    used: AtomicUsize,
    /// The number of registered operators that can spill.
    spillable_count: AtomicUsize,
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.bytes)
    }
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "mordell"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.spillable_count.fetch_add(consumer.can_spill().into(), Relaxed);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.spillable_count.fetch_sub(consumer.can_spill().into(), Relaxed);
    }

    fn grow(&self, _: &MemoryReservation, bytes: usize) {
        self.used.fetch_add(bytes, Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        let share = (self.bytes / (2 * self.spillable_count.load(Relaxed).max(1))).max(MIN_SHARE);
        let fits = !reservation.consumer().can_spill() && self.reserved() + bytes <= self.bytes;
        if !fits && reservation.size() + bytes > share {
            return resources_err!(
                "{} needs more than --memory-limit leaves it",
                reservation.consumer().name()
            );
        }
        self.grow(reservation, bytes);
        Ok(())
    }

    fn reserved(&self) -> usize {
        self.used.load(Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.bytes)
    }
}
