//! Sharing a memory limit among sorts, joins and aggregates, so that they spill and finish.
//!
//! In DataFusion's own pools, one sort's merge can take all that is free and starve its neighbours.
//! Here every operator is sure of a share, and one that can spill never gets more.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use datafusion::prelude::SessionConfig;

/// A merge needs room for a few batches, however many operators there are.
const LEAST_SHARE: usize = 4 << 20;

/// More partitions than this allows would only spill in smaller pieces.
const BYTES_PER_PARTITION: usize = 64 << 20;

/// The pool for `bytes`, and the settings under which plans can keep to it.
pub(crate) fn limit(bytes: usize, config: &mut SessionConfig) -> Arc<dyn MemoryPool> {
    let options = config.options_mut();
    // A hash join cannot spill. A merge join can, but is chosen only with several partitions.
    options.optimizer.prefer_hash_join = false;
    let execution = &mut options.execution;
    execution.target_partitions =
        execution.target_partitions.min(bytes / BYTES_PER_PARTITION).max(2);
    execution.sort_spill_reservation_bytes = LEAST_SHARE / 2;
    if bytes < 8 * BYTES_PER_PARTITION {
        *config = config.clone().with_batch_size(1024);
    }
    Arc::new(Pool { bytes, used: 0.into(), spillers: 0.into() })
}

#[derive(Debug)]
struct Pool {
    bytes: usize,
    used: AtomicUsize,
    /// The operators that can spill.
    spillers: AtomicUsize,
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
        self.spillers.fetch_add(consumer.can_spill().into(), Relaxed);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.spillers.fetch_sub(consumer.can_spill().into(), Relaxed);
    }

    fn grow(&self, _: &MemoryReservation, bytes: usize) {
        self.used.fetch_add(bytes, Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        let share = (self.bytes / (2 * self.spillers.load(Relaxed).max(1))).max(LEAST_SHARE);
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
