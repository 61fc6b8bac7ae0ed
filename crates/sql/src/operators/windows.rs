//! Windows that need each group whole, such as `sum(x) OVER (PARTITION BY k)`.
//!
//! DataFusion holds all groups at once. Here it gets a few at a time, and a group too large for that waits on disk.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, NullArray, RecordBatch};
use arrow::compute::concat;
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::TaskContext;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, StandardWindowExpr, WindowExpr};
use datafusion::physical_plan::windows::WindowAggExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use futures::{StreamExt, TryStreamExt, stream};

use super::groups::Groups;
use super::parts::{Budget, Spool, bytes_of};
use super::quantiles::spilling;
use super::stand_in::{Operator, Plan};
use super::streams::{Batches, StreamsExec};

pub(super) struct WholeGroups {
    window: WindowAggExec,
    keys: Vec<Arc<dyn PhysicalExpr>>,
}

impl WholeGroups {
    pub fn of(node: &dyn ExecutionPlan) -> Option<Self> {
        let window = node.downcast_ref::<WindowAggExec>()?;
        let keys = window.partition_by_sort_keys().ok()?;
        Some(Self {
            window: window.clone(),
            keys: keys.into_iter().map(|key| key.expr).collect(),
        })
    }
}

impl Operator for WholeGroups {
    const NAME: &str = "WholeGroups";

    fn inputs(&self) -> Vec<&Plan> {
        vec![self.window.input()]
    }

    fn start(&self, stream: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let mut gathering = Gathering {
            groups: Groups::by(&self.keys),
            open: Gathered::Held(Vec::new()),
            open_bytes: 0,
            most_bytes: 2 * Budget::of(&context).most_part,
        };
        let complete = move |batch: Option<Result<RecordBatch>>| -> Result<_> {
            let complete = match batch.transpose()? {
                Some(batch) => gathering.add(&batch)?,
                None => vec![gathering.close()],
            };
            Ok(stream::iter(complete).map(Ok))
        };
        let rows = self.window.input().execute(stream, context.clone())?;
        let window = self.window.clone();
        let compute = move |rows: Result<Gathered>| match rows? {
            Gathered::Held(batches) => in_memory(&window, batches, context.clone()),
            Gathered::Spooled(spool) => from_disk(&window, &spool),
        };
        let rows = rows.map(Some).chain(stream::iter([None]));
        let groups = rows.map(complete).try_flatten();
        Ok(groups.map(compute).try_flatten().boxed())
    }
}

enum Gathered {
    /// Any number of groups.
    Held(Vec<RecordBatch>),
    /// One group.
    Spooled(Spool),
}

struct Gathering {
    groups: Groups,
    open: Gathered,
    open_bytes: usize,
    most_bytes: usize,
}

impl Gathering {
    /// Gives the groups that are now complete.
    fn add(&mut self, batch: &RecordBatch) -> Result<Vec<Gathered>> {
        let (ranges, goes_on) = self.groups.of(batch)?;
        let (Some(first), Some(last)) = (ranges.first(), ranges.last()) else {
            return Ok(Vec::new());
        };
        let continued = if goes_on { first.end } else { 0 };
        self.extend(batch.slice(0, continued))?;
        if continued == batch.num_rows() {
            return Ok(Vec::new());
        }
        let within = batch.slice(continued, last.start - continued);
        let complete = vec![self.close(), Gathered::Held(vec![within])];
        self.extend(batch.slice(last.start, last.len()))?;
        Ok(complete)
    }

    fn extend(&mut self, rows: RecordBatch) -> Result<()> {
        if rows.num_rows() == 0 {
            return Ok(());
        }
        self.open_bytes += bytes_of(&rows);
        match &mut self.open {
            Gathered::Spooled(spool) => spool.push(&rows)?,
            Gathered::Held(held) if self.open_bytes <= self.most_bytes => held.push(rows),
            Gathered::Held(held) => {
                let mut spool = Spool::new()?;
                (held.iter().chain([&rows])).try_for_each(|rows| spool.push(rows))?;
                self.open = Gathered::Spooled(spool);
            }
        }
        Ok(())
    }

    fn close(&mut self) -> Gathered {
        self.open_bytes = 0;
        std::mem::replace(&mut self.open, Gathered::Held(Vec::new()))
    }
}

fn in_memory(
    window: &WindowAggExec,
    batches: Vec<RecordBatch>,
    context: Arc<TaskContext>,
) -> Result<Batches> {
    if batches.iter().all(|batch| batch.num_rows() == 0) {
        return Ok(stream::empty().boxed());
    }
    let known = window.input().properties().equivalence_properties().clone();
    let rows = StreamsExec::once(known, vec![stream::iter(batches).map(Ok).boxed()]);
    let window = WindowAggExec::try_new(window.window_expr().to_vec(), rows, false)?;
    Ok(window.execute(0, context)?.boxed())
}

enum Outcome {
    ForAll(ScalarValue),
    ForEach(ArrayRef),
}

fn from_disk(window: &WindowAggExec, spool: &Spool) -> Result<Batches> {
    let (input, output) = (window.input().schema(), window.schema());
    let outcome = |call: &Arc<dyn WindowExpr>| match as_total(call.as_ref()) {
        Some(aggregate) => total(aggregate, &input, spool).map(Outcome::ForAll),
        None => (call.evaluate(&read_by(call.as_ref(), &input, spool)?)).map(Outcome::ForEach),
    };
    let outcomes = (window.window_expr().iter().map(outcome)).collect::<Result<Vec<_>>>()?;
    let mut done = 0;
    let with_outcomes = move |rows: Result<RecordBatch>| {
        let (_, mut columns, count) = rows?.into_parts();
        for outcome in &outcomes {
            columns.push(match outcome {
                Outcome::ForAll(value) => value.to_array_of_size(count)?,
                Outcome::ForEach(values) => values.slice(done, count),
            });
        }
        done += count;
        Ok(RecordBatch::try_new(output.clone(), columns)?)
    };
    Ok(stream::iter(spool.read().map(with_outcomes)).boxed())
}

/// DataFusion has no accessor for a window's `FILTER`.
fn may_have_filter(call: &dyn WindowExpr) -> bool {
    !call.as_any().is::<StandardWindowExpr>() && !format!("{call:?}").ends_with("filter: None }")
}

/// The aggregate, if the call is one over all of the group.
fn as_total(call: &dyn WindowExpr) -> Option<&AggregateFunctionExpr> {
    let frame = call.get_window_frame();
    let is_total = frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded();
    let plain = call.as_any().downcast_ref::<PlainAggregateWindowExpr>()?;
    (is_total && !may_have_filter(call)).then(|| plain.get_aggregate_expr())
}

fn total(call: &AggregateFunctionExpr, input: &SchemaRef, spool: &Spool) -> Result<ScalarValue> {
    let call = spilling(&Arc::new(call.clone()), input.clone())?;
    let (mut accumulator, arguments) = (call.create_accumulator()?, call.expressions());
    for rows in spool.read() {
        let rows = rows?;
        let values =
            (arguments.iter()).map(|value| value.evaluate(&rows)?.into_array(rows.num_rows()));
        accumulator.update_batch(&values.collect::<Result<Vec<_>>>()?)?;
    }
    accumulator.evaluate()
}

/// The group as one batch, where the columns that the call does not read take no room.
fn read_by(call: &dyn WindowExpr, input: &SchemaRef, spool: &Spool) -> Result<RecordBatch> {
    let order = call.order_by().iter().map(|key| key.expr.clone());
    let values = call.expressions().into_iter().chain(order);
    let read = values.flat_map(|value| collect_columns(&value));
    let read: HashSet<usize> = match may_have_filter(call) {
        true => (0..input.fields().len()).collect(),
        false => read.map(|column| column.index()).collect(),
    };
    let (mut pieces, mut count) = (vec![Vec::new(); input.fields().len()], 0);
    for rows in spool.read() {
        let rows = rows?;
        (read.iter()).for_each(|index| pieces[*index].push(rows.column(*index).clone()));
        count += rows.num_rows();
    }
    let mut columns = Vec::new();
    for (field, pieces) in input.fields().iter().zip(pieces) {
        let whole = match pieces.is_empty() {
            true => Arc::new(NullArray::new(count)),
            false => concat(&Vec::from_iter(pieces.iter().map(AsRef::as_ref)))?,
        };
        columns.push((field.name(), whole));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}
