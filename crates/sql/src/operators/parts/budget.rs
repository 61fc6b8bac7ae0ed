//! How much of the memory limit the work in parts takes.

use std::sync::Arc;

use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};

/// A part of this size is still sorted within the processor's caches.
const LEAST_PART_BYTES: usize = 2 << 20;
/// Far below what one column of text can hold.
const MOST_PART_BYTES: usize = 128 << 20;

#[derive(Clone)]
pub(in crate::operators) struct Budget {
    pool: Arc<dyn MemoryPool>,
    /// Rows wait in memory while the pool has given out less than this. The other half is for what is done with them.
    shared: usize,
    /// What one stream may hold however full the pool is, so that it does not spill a few rows at a time.
    assured: usize,
    pub least_part: usize,
    pub most_part: usize,
    pub spilled_block: usize,
}

impl Budget {
    pub fn of(context: &TaskContext) -> Self {
        let pool = context.memory_pool().clone();
        let limit = match pool.memory_limit() {
            MemoryLimit::Finite(limit) => limit,
            _ => usize::MAX,
        };
        let assured = limit / 32 / context.session_config().target_partitions();
        let most_part = assured.clamp(1, MOST_PART_BYTES);
        Self {
            pool,
            shared: limit / 2,
            assured,
            least_part: most_part.min(LEAST_PART_BYTES),
            most_part,
            spilled_block: (most_part / 32).clamp(16 << 10, 1 << 20),
        }
    }

    pub fn empty_reservation(&self, name: &str) -> MemoryReservation {
        MemoryConsumer::new(name).register(&self.pool)
    }

    /// For rows that are known not to fit. Holding as many as may be would gain little, and leave others no room.
    pub fn halved(&self) -> Self {
        Self {
            shared: self.shared / 2,
            ..self.clone()
        }
    }

    /// For a stream that holds `held` bytes.
    pub fn has_room(&self, held: usize, more: usize) -> bool {
        held + more <= self.assured || self.pool.reserved() + more <= self.shared
    }
}
