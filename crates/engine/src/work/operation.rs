//! Work as it travels to an executor, and outputs as they travel back.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use arrow::array::{AsArray, LargeStringArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use lakewright_lake::Encodings;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Items and outputs travel as rows of one column of JSON.
pub(super) static MESSAGES: LazyLock<SchemaRef> = LazyLock::new(|| {
    let json = Field::new("json", DataType::LargeUtf8, false);
    Arc::new(Schema::new([Arc::new(json)]))
});

/// What an executor can be asked to do.
pub(crate) trait Task: Serialize {
    /// Its variant among the tasks that `cluster` knows how to carry out.
    const NAME: &str;
}

/// A step of a plan that only the engine can carry out.
#[derive(Debug, Serialize, Deserialize)]
pub struct Operation {
    /// Of its output.
    pub schema: SchemaRef,
    /// About how many rows come out, in all.
    pub rows: Option<u64>,
    #[serde(default)]
    pub(crate) encodings: Encodings,
    /// Left as text until it runs, so that an executor of another version gets far enough to say so.
    pub(crate) task: String,
}

impl Operation {
    pub(super) fn new<T: Task>(
        task: &T,
        schema: SchemaRef,
        rows: Option<u64>,
        encodings: Encodings,
    ) -> Result<Self> {
        let task = serde_json::to_string(&BTreeMap::from([(T::NAME, task)])).map_err(garbled)?;
        Ok(Self {
            schema,
            rows,
            encodings,
            task,
        })
    }
}

pub(crate) fn encode<T: Serialize>(messages: &[T]) -> Result<RecordBatch> {
    let json: Result<Vec<_>, _> = messages.iter().map(serde_json::to_string).collect();
    let json = LargeStringArray::from(json.map_err(garbled)?);
    Ok(RecordBatch::try_new(
        MESSAGES.clone(),
        vec![Arc::new(json)],
    )?)
}

pub(crate) fn decode<T: DeserializeOwned>(batch: &RecordBatch) -> Result<Vec<T>> {
    let json = batch.column_by_name("json");
    let json = json.and_then(|json| json.as_string_opt::<i64>());
    json.ok_or_else(|| garbled("it is not JSON"))?
        .iter()
        .map(|json| serde_json::from_str(json.unwrap_or_default()).map_err(garbled))
        .collect()
}

pub(crate) fn garbled(cause: impl std::fmt::Display) -> Error {
    Error::Storage(format!(
        "the service and an executor do not understand each other: {cause}. Run one build of Lakewright on every machine"
    ))
}
