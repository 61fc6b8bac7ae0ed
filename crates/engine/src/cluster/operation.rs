//! The executor's side: work as it travels, and what is done with it on arrival.

use std::sync::{Arc, LazyLock};

use arrow::array::{AsArray, LargeStringArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use lakewright_lake::{Encodings, Lake, Store};
use lakewright_runs::Trigger;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::probe::Probe;
use crate::model::Sink;
use crate::rewrite::Rewrite;
use crate::site::{Site, Work};
use crate::sql::TypedScan;
use crate::staging::{Hash, Load, Type};
use crate::{Error, Result, RunControl};

/// Only small items share a task, and those spend their time waiting for the store.
const ITEMS_AT_ONCE: usize = 8;

/// Items and outputs travel as rows of one column of JSON.
pub(super) static MESSAGES: LazyLock<SchemaRef> = LazyLock::new(|| {
    let json = Field::new("json", DataType::LargeUtf8, false);
    Arc::new(Schema::new([Arc::new(json)]))
});

type Batches = BoxStream<'static, Result<RecordBatch, DataFusionError>>;

#[derive(Serialize, Deserialize)]
pub(crate) enum Task {
    Probe(Probe),
    Hash(Hash),
    Load(Load),
    Type(Type),
    Rewrite(Rewrite),
    Scan(TypedScan),
    Write(Sink),
}

/// A step of a plan that only the engine can carry out.
#[derive(Debug, Serialize, Deserialize)]
pub struct Operation {
    /// Of its output.
    pub schema: SchemaRef,
    /// About how many rows come out, in all.
    pub rows: Option<u64>,
    #[serde(default)]
    encodings: Encodings,
    /// Left as text until it runs, so that an executor of another version gets far enough to say so.
    task: String,
}

impl Operation {
    pub(super) fn new(
        task: &Task,
        schema: SchemaRef,
        rows: Option<u64>,
        encodings: Encodings,
    ) -> Result<Self> {
        let task = serde_json::to_string(task).map_err(garbled)?;
        Ok(Self {
            schema,
            rows,
            encodings,
            task,
        })
    }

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

pub(super) fn encode<T: Serialize>(messages: &[T]) -> Result<RecordBatch> {
    let json: Result<Vec<_>, _> = messages.iter().map(serde_json::to_string).collect();
    let json = LargeStringArray::from(json.map_err(garbled)?);
    Ok(RecordBatch::try_new(
        MESSAGES.clone(),
        vec![Arc::new(json)],
    )?)
}

pub(super) fn decode<T: DeserializeOwned>(batch: &RecordBatch) -> Result<Vec<T>> {
    let json = batch.column_by_name("json");
    let json = json.and_then(|json| json.as_string_opt::<i64>());
    json.ok_or_else(|| garbled("it is not JSON"))?
        .iter()
        .map(|json| serde_json::from_str(json.unwrap_or_default()).map_err(garbled))
        .collect()
}

pub(super) fn garbled(cause: impl std::fmt::Display) -> Error {
    Error::Storage(format!(
        "the service and an executor do not understand each other: {cause}. Run one build of Lakewright on every machine"
    ))
}
