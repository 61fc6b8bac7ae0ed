//! The service's side: turns work into plans, and their rows back into outputs.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{SessionConfig, SessionContext};
use lakewright_lake::Encodings;
use lakewright_project::{ClusterAddress, Project};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::operation::{MESSAGES, Operation, Task, decode, encode, garbled};
use crate::Result;

/// A task takes items until it has this much to read, or this many.
const TASK_BYTES: u64 = 8 << 20;
const TASK_ITEMS: usize = 64;
/// Bounds the size of one plan.
const JOB_TASKS: usize = 1024;
const PARTITION_ROWS: u64 = 500_000;
/// A shuffle's bookkeeping grows with the square of this.
const MOST_PARTITIONS: usize = 256;

/// Runs DataFusion plans on other machines. A fault of the cluster itself is an [`Error::Storage`](crate::Error).
#[async_trait]
pub trait Cluster: Debug + Send + Sync {
    /// How many executors it has. None is an error.
    async fn executors(&self, address: &ClusterAddress) -> Result<usize>;

    /// The session, set to make plans that can be cut into stages.
    fn adapt(&self, session: SessionState) -> SessionState;

    /// A plan that calls [`Operation::apply`] on each partition of `input`.
    fn apply(&self, operation: Operation, input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan>;

    /// The plan as [`Cluster::execute`] takes it. None if only a single process can run it.
    fn encode(&self, plan: Arc<dyn ExecutionPlan>) -> Option<Vec<u8>>;

    /// Dropping the future stops the plan.
    async fn execute(
        &self,
        address: &ClusterAddress,
        project: &Project,
        plan: Vec<u8>,
        config: SessionConfig,
    ) -> Result<Finished>;
}

#[derive(Debug, Default)]
pub struct Finished {
    /// Of every partition, once each, in any order.
    pub rows: Vec<RecordBatch>,
    /// Those that ran the plan's last stage.
    pub executors: BTreeSet<String>,
}

/// One step's use of a cluster.
#[derive(Debug)]
pub(crate) struct Remote {
    cluster: Arc<dyn Cluster>,
    address: ClusterAddress,
    project: Arc<Project>,
    encodings: Encodings,
    executors: Mutex<BTreeSet<String>>,
}

impl Remote {
    pub fn new(
        cluster: Arc<dyn Cluster>,
        address: ClusterAddress,
        project: Arc<Project>,
        encodings: Encodings,
    ) -> Self {
        Self {
            cluster,
            address,
            project,
            encodings,
            executors: Mutex::default(),
        }
    }

    pub async fn size(&self) -> Result<usize> {
        self.cluster.executors(&self.address).await
    }

    pub fn executors(&self) -> Vec<String> {
        self.used().iter().cloned().collect()
    }

    fn used(&self) -> MutexGuard<'_, BTreeSet<String>> {
        self.executors
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// An output for each item, in their order. `bytes` says about how much an item reads.
    pub async fn each<I: Serialize, O: DeserializeOwned>(
        &self,
        task: impl Task,
        items: Vec<I>,
        bytes: fn(&I) -> u64,
    ) -> Result<Vec<O>> {
        let count = items.len();
        if count == 0 {
            return Ok(Vec::new());
        }
        let items_per_task = count.div_ceil(self.size().await?).min(TASK_ITEMS);
        let mut parcels = parcels(items, bytes, items_per_task);
        let mut outputs: Vec<(usize, O)> = Vec::new();
        while !parcels.is_empty() {
            let wave: Vec<_> = parcels.drain(..parcels.len().min(JOB_TASKS)).collect();
            let plan = self.over(&task, wave, MESSAGES.clone(), None)?;
            let plan = self.cluster.encode(plan);
            let plan = plan.ok_or_else(|| garbled("the work cannot be sent"))?;
            outputs.extend(self.execute(plan, SessionConfig::new()).await?);
        }
        outputs.sort_by_key(|(number, _)| *number);
        if !outputs.iter().map(|(number, _)| *number).eq(0..count) {
            return Err(garbled("results are missing or doubled"));
        }
        Ok(outputs.into_iter().map(|(_, output)| output).collect())
    }

    /// A plan with one partition for each parcel, in which `task` turns its items into rows of `schema`.
    pub fn over<T: Serialize>(
        &self,
        task: &impl Task,
        parcels: Vec<Vec<T>>,
        schema: SchemaRef,
        rows: Option<u64>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let partitions = parcels.iter().map(|parcel| Ok(vec![encode(parcel)?]));
        let partitions = partitions.collect::<Result<Vec<_>>>()?;
        let items = MemorySourceConfig::try_new_exec(&partitions, MESSAGES.clone(), None)?;
        let operation = Operation::new(task, schema, rows, self.encodings)?;
        Ok(self.cluster.apply(operation, items))
    }

    /// Sends the rows of a plan that reads about `input_rows` into `sink`. None if the cluster cannot run the plan.
    pub async fn write<O: DeserializeOwned>(
        self: &Arc<Self>,
        session: &SessionContext,
        plan: &LogicalPlan,
        input_rows: u64,
        sink: &impl Task,
        arrange: impl Fn(Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan>,
    ) -> Result<Option<Vec<O>>> {
        let wanted = usize::try_from(input_rows.div_ceil(PARTITION_ROWS)).unwrap_or(usize::MAX);
        let mut state = self.cluster.adapt(session.state());
        // Tells the scans of typed views to make plans that can travel.
        state.config_mut().set_extension(self.clone());
        // A plan that cannot be split may still run whole on one executor.
        for partitions in [wanted.clamp(2, MOST_PARTITIONS), 1] {
            state.config_mut().options_mut().execution.target_partitions = partitions;
            let rows = arrange(state.create_physical_plan(plan).await?);
            let operation = Operation::new(sink, MESSAGES.clone(), None, self.encodings)?;
            if let Some(plan) = self.cluster.encode(self.cluster.apply(operation, rows)) {
                return self.execute(plan, state.config().clone()).await.map(Some);
            }
        }
        Ok(None)
    }

    async fn execute<T: DeserializeOwned>(
        &self,
        plan: Vec<u8>,
        config: SessionConfig,
    ) -> Result<Vec<T>> {
        let finished = self
            .cluster
            .execute(&self.address, &self.project, plan, config)
            .await?;
        self.used().extend(finished.executors);
        let mut messages = Vec::new();
        for batch in &finished.rows {
            messages.extend(decode(batch)?);
        }
        Ok(messages)
    }
}

/// Numbers the items, and puts neighbours together as long as they are small.
fn parcels<I>(items: Vec<I>, bytes_of: fn(&I) -> u64, most: usize) -> Vec<Vec<(usize, I)>> {
    let mut parcels: Vec<Vec<_>> = Vec::new();
    let mut filled = 0_u64;
    for (number, item) in items.into_iter().enumerate() {
        let bytes = bytes_of(&item);
        filled = filled.saturating_add(bytes);
        match parcels.last_mut() {
            Some(last) if last.len() < most && filled <= TASK_BYTES => last.push((number, item)),
            _ => {
                parcels.push(vec![(number, item)]);
                filled = bytes;
            }
        }
    }
    parcels
}
