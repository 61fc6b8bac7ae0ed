//! Work that needs all rows of a key at once, done a range of keys at a time.
//!
//! A `pile` collects each input stream as sorted `block`s, which go to disk when the `budget` is spent. Samples of their
//! keys show where `cuts` make parts of a good size. Each output stream then takes its parts in turn, and sorts them or
//! runs one of DataFusion's own operators on them.
//!
//! Ranges, unlike hashes, leave rows in the order of their keys, so a later change to a few keys touches few files.

mod block;
mod budget;
mod cuts;
mod order;
mod packing;
mod pile;
mod spool;

use std::sync::{Arc, Mutex, PoisonError};

use arrow::datatypes::DataType;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlanProperties;
use futures::future::try_join_all;
use futures::{StreamExt, TryFutureExt, TryStreamExt, stream};

pub(super) use block::{SpillFile, bytes_of};
pub(super) use budget::Budget;
use cuts::Part;
use pile::{Keyed, Pile};
pub(super) use spool::Spool;

use super::stand_in::{Once, Operator, Plan};
use super::streams::{Batches, StreamsExec};

/// Makes the plan of one stream for a part, from its rows of each input and whether it is more than memory should hold.
pub(super) type Template = Arc<dyn Fn(Vec<Plan>, bool) -> Result<Plan> + Send + Sync>;

#[derive(Clone)]
pub(super) enum Work {
    /// May leave out the rows that come after `top` in their group.
    Sort {
        top: Option<usize>,
    },
    Plan(Template),
}

#[derive(Clone, Copy)]
pub(super) enum Spread {
    /// Each stream keeps its own rows.
    AsGiven,
    /// The groups are shared out among so many streams.
    ByGroup(usize),
}

type Dealt = Arc<Mutex<Vec<Vec<Part>>>>;

pub(super) struct InParts {
    inputs: Vec<(Plan, Keyed)>,
    work: Work,
    spread: Spread,
    /// One for all streams, or one for each.
    collected: Vec<Once<Dealt>>,
}

impl InParts {
    /// The inputs' keys have the same types, and the first `group` of them say which rows belong together. None for types
    /// of key that are left to DataFusion.
    pub fn new(
        inputs: Vec<(Plan, Vec<PhysicalSortExpr>)>,
        group: usize,
        work: Work,
        spread: Spread,
    ) -> Result<Option<Self>> {
        let mut types = Vec::new();
        for (input, keys) in &inputs {
            let own = keys.iter().map(|key| key.expr.data_type(&input.schema()));
            types.push(own.collect::<Result<Vec<_>>>()?);
        }
        let is_plain =
            |key: &DataType| !key.is_nested() && !matches!(key, DataType::Dictionary(..));
        if !types
            .iter()
            .all(|own| *own == types[0] && own.iter().all(is_plain))
        {
            return Ok(None);
        }
        let top = match work {
            Work::Sort { top } => top,
            Work::Plan(_) => None,
        };
        let collections = match spread {
            Spread::AsGiven => inputs[0].0.output_partitioning().partition_count(),
            Spread::ByGroup(_) => 1,
        };
        let keyed = |(input, keys): (Plan, Vec<_>)| {
            let keyed = Keyed::new(input.schema(), &keys, group, top)?;
            Ok((input, keyed))
        };
        Ok(Some(Self {
            inputs: inputs.into_iter().map(keyed).collect::<Result<_>>()?,
            work,
            spread,
            collected: (0..collections).map(|_| Once::new()).collect(),
        }))
    }

    fn collect(
        &self,
        stream: usize,
        context: Arc<TaskContext>,
    ) -> impl Future<Output = Result<Dealt>> + use<> {
        let (inputs, spread) = (self.inputs.clone(), self.spread);
        let is_sort = matches!(self.work, Work::Sort { .. });
        async move {
            let (budget, mut piles) = (Budget::of(&context), Vec::new());
            for (side, (input, keyed)) in inputs.iter().enumerate() {
                let streams = match spread {
                    Spread::AsGiven => stream..stream + 1,
                    Spread::ByGroup(_) => 0..input.output_partitioning().partition_count(),
                };
                for stream in streams {
                    let rows = input.execute(stream, context.clone())?;
                    let pile = Pile::new(side, keyed.clone(), budget.clone());
                    piles.push(spawned(pile.collect(rows)));
                }
            }
            let blocks = try_join_all(piles).await?.into_iter().flatten().collect();
            let parts = cuts::parts(blocks, &inputs[0].1.order, is_sort, &budget)?;
            Ok(Arc::new(Mutex::new(match spread {
                Spread::AsGiven => vec![parts],
                Spread::ByGroup(streams) => cuts::dealt(parts, streams),
            })))
        }
    }
}

/// On a thread of its own choosing, for as long as it is waited for.
pub(super) async fn spawned<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let outcome = SpawnedTask::spawn(work).join_unwind().await;
    outcome.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

impl Operator for InParts {
    const NAME: &str = "InParts";

    fn inputs(&self) -> Vec<&Plan> {
        self.inputs.iter().map(|(input, _)| input).collect()
    }

    fn start(&self, stream: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let (collection, share) = match self.spread {
            Spread::AsGiven => (stream, 0),
            Spread::ByGroup(_) => (0, stream),
        };
        let own_parts = move |dealt: Dealt| {
            let mut dealt = dealt.lock().unwrap_or_else(PoisonError::into_inner);
            stream::iter(std::mem::take(&mut dealt[share])).map(Ok)
        };
        let collected = self.collected[collection].get(self.collect(stream, context.clone()));
        let parts = collected.map_ok(own_parts).try_flatten_stream();

        let sides = self
            .inputs
            .iter()
            .map(|(input, keyed)| (input.schema(), keyed.clone()));
        let (sides, work) = (Vec::from_iter(sides), self.work.clone());
        let most_bytes = 2 * Budget::of(&context).most_part;
        // The budget has left room for a part of the usual size, which should not then fail for what others have taken.
        let unlimited =
            Arc::new(TaskContext::default().with_session_config(context.session_config().clone()));
        let work_on = move |part: Result<Part>| -> Result<Batches> {
            let part = part?;
            let Work::Plan(template) = &work else {
                let (keyed, batch_rows) = (&sides[0].1, context.session_config().batch_size());
                let rows = part.rows(0, keyed.order.clone())?;
                let batches = rows
                    .map(|rows| keyed.in_order(&rows, batch_rows))
                    .transpose()?;
                return Ok(stream::iter(batches.into_iter().flatten()).boxed());
            };
            let inputs = sides
                .iter()
                .cloned()
                .enumerate()
                .map(|(side, (schema, keyed))| {
                    let rows = stream::iter(part.slices(side, keyed.order.clone()));
                    let rows = rows.map(move |rows| keyed.without_keys(&rows?));
                    StreamsExec::once(EquivalenceProperties::new(schema), vec![rows.boxed()])
                });
            let is_large = part.bytes > most_bytes;
            let context = if is_large { &context } else { &unlimited };
            Ok(template(inputs.collect(), is_large)?
                .execute(0, context.clone())?
                .boxed())
        };
        Ok(parts.map(work_on).try_flatten().boxed())
    }
}
