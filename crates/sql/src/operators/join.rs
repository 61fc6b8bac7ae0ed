//! A hash join that goes on in parts if its smaller side turns out not to fit in memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::array::RecordBatch;
use datafusion::common::{Result, internal_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalSortExpr};
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, PhysicalExpr};
use futures::future::try_join_all;
use futures::{StreamExt, TryFutureExt, TryStreamExt, stream};

use super::parts::{Budget, InParts, Spread, Work, bytes_of, spawned};
use super::replace::{Reliance, can_be_restored, sorted_as, spread_as, without_exchange};
use super::stand_in::{Once, Operator, Plan};
use super::streams::{Batches, StreamsExec};

/// The most that DataFusion's hash table takes for a row.
const TABLE_ROW_BYTES: usize = 40;

pub(super) struct Join {
    join: Arc<HashJoinExec>,
    reliance: Reliance,
    chosen: Once<Plan>,
}

impl Join {
    pub fn of(node: &Plan, reliance: Reliance) -> Result<Option<Self>> {
        let Some(join) = node.downcast_ref::<HashJoinExec>() else {
            return Ok(None);
        };
        // For `NOT IN`, one null bears on every key.
        if join.null_aware || join.fetch().is_some() || !can_be_restored(node) {
            return Ok(None);
        }
        let join = Arc::new(join.builder().build()?);
        let can_be_split = in_parts(&join, join.left.clone())?.is_some();
        Ok(can_be_split.then(|| Self {
            join,
            reliance,
            chosen: Once::new(),
        }))
    }
}

impl Operator for Join {
    const NAME: &str = "Join";

    fn inputs(&self) -> Vec<&Plan> {
        self.join.children()
    }

    fn start(&self, stream: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let chosen = self
            .chosen
            .get(choose(self.join.clone(), self.reliance, context.clone()));
        let rows = chosen.and_then(async move |plan| plan.execute(stream, context));
        Ok(rows.try_flatten_stream().boxed())
    }
}

async fn choose(
    join: Arc<HashJoinExec>,
    reliance: Reliance,
    context: Arc<TaskContext>,
) -> Result<Plan> {
    let is_shared = join.mode == PartitionMode::CollectLeft;
    let left = match is_shared {
        true => without_exchange(&join.left),
        false => &join.left,
    };
    let (budget, overflows) = (Budget::of(&context), Arc::new(AtomicBool::new(false)));
    let mut starts = Vec::new();
    for stream in 0..left.output_partitioning().partition_count() {
        let rows = left.execute(stream, context.clone())?;
        starts.push(spawned(Start::read(
            rows,
            budget.clone(),
            overflows.clone(),
        )));
    }
    let mut streams = Vec::from_iter(try_join_all(starts).await?.into_iter().map(Start::resumed));
    let known = EquivalenceProperties::new(left.schema());

    if overflows.load(Ordering::Relaxed) {
        let Some(rows) = in_parts(&join, StreamsExec::once(known, streams))? else {
            return internal_err!("a join's keys changed their types");
        };
        let (rows, whole) = (rows.in_place_of(join.as_ref()), join.as_ref());
        return sorted_as(spread_as(rows, whole, reliance >= Reliance::Groups)?, whole);
    }
    if is_shared {
        streams = vec![stream::iter(streams).flatten().boxed()];
    }
    let inputs = vec![StreamsExec::once(known, streams), join.right.clone()];
    join.builder().with_new_children(inputs)?.build_exec()
}

fn in_parts(join: &Arc<HashJoinExec>, left: Plan) -> Result<Option<InParts>> {
    let ascending = |key: &Arc<dyn PhysicalExpr>| PhysicalSortExpr::new_default(key.clone());
    let keys = join
        .on
        .iter()
        .map(|(left, right)| (ascending(left), ascending(right)));
    let (left_keys, right_keys) = keys.unzip();
    let inputs = vec![
        (left, left_keys),
        (without_exchange(&join.right).clone(), right_keys),
    ];
    let streams = join.properties().partitioning.partition_count();
    let whole = join.clone();
    let template = move |inputs, _| {
        let part = whole.builder().reset_state().with_new_children(inputs)?;
        part.with_partition_mode(PartitionMode::CollectLeft)
            .build_exec()
    };
    InParts::new(
        inputs,
        join.on.len(),
        Work::Plan(Arc::new(template)),
        Spread::ByGroup(streams),
    )
}

/// As much of a stream as a hash table has room for.
struct Start {
    batches: Vec<RecordBatch>,
    rest: Option<SendableRecordBatchStream>,
    reservation: MemoryReservation,
}

impl Start {
    async fn read(
        mut rows: SendableRecordBatchStream,
        budget: Budget,
        overflows: Arc<AtomicBool>,
    ) -> Result<Self> {
        let (mut batches, reservation) = (Vec::new(), budget.empty_reservation("Join"));
        while !overflows.load(Ordering::Relaxed) {
            let Some(batch) = rows.try_next().await? else {
                return Ok(Self {
                    batches,
                    rest: None,
                    reservation,
                });
            };
            // The join makes one batch of them all.
            let needed = 2 * bytes_of(&batch) + TABLE_ROW_BYTES * batch.num_rows();
            if !budget.has_room(reservation.size(), needed) {
                overflows.store(true, Ordering::Relaxed);
            }
            reservation.grow(needed);
            batches.push(batch);
        }
        Ok(Self {
            batches,
            rest: Some(rows),
            reservation,
        })
    }

    /// All of the stream. Whoever reads it accounts for its rows from then on.
    fn resumed(self) -> Batches {
        let Self {
            batches,
            rest,
            reservation,
        } = self;
        let share = reservation.size() / batches.len().max(1);
        let hand_over = move |batch| {
            reservation.shrink(share);
            Ok(batch)
        };
        (stream::iter(batches)
            .map(hand_over)
            .chain(stream::iter(rest).flatten()))
        .boxed()
    }
}
