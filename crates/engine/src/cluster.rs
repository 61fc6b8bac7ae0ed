//! The seam at which a cluster takes over the work on rows, and what an executor does with that work on arrival.
//! The engine still plans, and commits.

use arrow::array::RecordBatch;
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewright_lake::{Lake, Store};
use lakewright_runs::Trigger;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use uuid::Uuid;

pub use lakewright_models::changes::{decode_function, encode_function};

pub use crate::tables::store_url;
pub use crate::work::{Cluster, Finished, Operation};

use crate::Result;
use crate::refresh::Sink;
use crate::stage::{Hash, Load, Mark, Type};
use crate::tables::TypedScan;
use crate::tables::rewrite::Rewrite;
use crate::work::{Probe, RunControl, Site, Work, decode, encode, garbled};

/// Only small items share a task, and those spend their time waiting for the store.
const ITEMS_AT_ONCE: usize = 8;

type Batches = BoxStream<'static, Result<RecordBatch, DataFusionError>>;

/// Every function that a plan can call, besides DataFusion's own.
pub fn functions() -> Vec<ScalarUDF> {
    lakewright_sql::scalar_functions()
}

/// The aggregates that take the place of DataFusion's own.
pub fn aggregate_functions() -> Vec<AggregateUDF> {
    lakewright_sql::aggregate_functions()
}

/// Every [`Task`](crate::work::Task), under its name.
#[derive(Deserialize)]
enum Task {
    Probe(Probe),
    Hash(Hash),
    Mark(Mark),
    Load(Load),
    Type(Type),
    Rewrite(Rewrite),
    Scan(TypedScan),
    Write(Sink),
}

impl Operation {
    /// Carries it out on one partition. Errors of `input` come out as they went in.
    pub fn apply(
        &self,
        input: SendableRecordBatchStream,
        landing: Store,
        lake: Store,
    ) -> Result<SendableRecordBatchStream> {
        let site = Site {
            landing,
            draft: Lake::new(lake).with_encodings(self.encodings).draft(),
            control: RunControl::new(Uuid::nil(), Trigger::Cli),
            remote: None,
        };
        let output = match serde_json::from_str(&self.task).map_err(garbled)? {
            Task::Probe(work) => carry_out(work, site, input),
            Task::Hash(work) => carry_out(work, site, input),
            Task::Mark(work) => carry_out(work, site, input),
            Task::Load(work) => carry_out(work, site, input),
            Task::Type(work) => carry_out(work, site, input),
            Task::Rewrite(work) => carry_out(work, site, input),
            Task::Scan(scan) => {
                let read = move |share| scan.read(site.draft.lake().clone(), share).err_into();
                messages(input).map_ok(read).try_flatten().boxed()
            }
            Task::Write(sink) => {
                stream::once(async move { Ok(encode(&[sink.write(site.draft, input).await?])?) })
                    .boxed()
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema.clone(),
            output,
        )))
    }
}

/// Each item comes with a number, which its output keeps.
fn carry_out<W: Work>(work: W, site: Site, input: SendableRecordBatchStream) -> Batches {
    let items = messages::<(usize, W::Item)>(input).try_collect::<Vec<_>>();
    let outputs = async move {
        let (numbers, items): (Vec<_>, Vec<_>) = items.await?.into_iter().unzip();
        let outputs = site.each(work, items, ITEMS_AT_ONCE).await?;
        Ok(encode(&Vec::from_iter(numbers.into_iter().zip(outputs)))?)
    };
    stream::once(outputs).boxed()
}

fn messages<T: DeserializeOwned + Send + 'static>(
    input: SendableRecordBatchStream,
) -> BoxStream<'static, Result<T, DataFusionError>> {
    let split = |batch: Result<RecordBatch, DataFusionError>| {
        Ok::<_, DataFusionError>(stream::iter(decode::<T>(&batch?)?).map(Ok))
    };
    input.map(split).try_flatten().boxed()
}
