//! Refused rows.
//!
//! The step that refuses a row writes it into the folder of `system.quarantine`, and names the file in its own table's
//! state. So a table and its refusals change in one commit, and `system.quarantine` only has to list those files.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::concat_batches;
use arrow::datatypes::{Field, Schema};
use arrow::json::ReaderBuilder;
use lakewright_lake::{DataFile, Draft, Layer, PARTITION_DATE, Snapshot, TableName, TableWriter};
use lakewright_models::{ModelState, Refused};

use super::ledger::Ledger;
use super::rewrite::Destination;
use crate::Result;

/// A correction rewrites the file that has its refusals.
const FILE_ROWS: u64 = 1 << 18;

pub(crate) fn table() -> TableName {
    TableName::new(Layer::System, "quarantine")
}

pub(crate) fn destination() -> Destination {
    Destination::of(&table(), Refused::schema()).ending_files_at(Some(FILE_ROWS))
}

pub(crate) fn writer(draft: &Draft) -> TableWriter {
    destination().writer(draft)
}

/// The quarantine files that belong to a table.
pub(crate) fn files_of(table: &Snapshot) -> Result<Vec<DataFile>> {
    Ok(match table.name.layer {
        Layer::Staging => {
            Ledger::of(table).map(|ledger| [&ledger.malformed[..], &ledger.invalid].concat())?
        }
        Layer::Common | Layer::Business => table
            .unpaged_state::<ModelState>()?
            .map(|state| state.refused.clone())
            .unwrap_or_default(),
        Layer::System => Vec::new(),
    })
}

/// These columns of the rows that were refused.
pub(crate) fn recorded(refusals: &RecordBatch, columns: &Schema) -> Result<RecordBatch> {
    let fields = columns.fields().iter();
    let fields = fields.map(|field| field.as_ref().clone().with_nullable(true));
    let schema = Arc::new(Schema::new(Vec::from_iter(fields)));
    let mut decoder = ReaderBuilder::new(schema.clone())
        .with_batch_size(refusals.num_rows() + 1)
        .build_decoder()?;
    for record in refusals["record"].as_string::<i32>() {
        decoder.decode(record.unwrap_or("{}").as_bytes())?;
    }
    let records = concat_batches(&schema, &decoder.flush()?)?;
    let column = |field: &Arc<Field>| match field.name().as_str() {
        PARTITION_DATE => refusals[PARTITION_DATE].clone(),
        name => records[name].clone(),
    };
    let columns = schema.fields().iter().map(column).collect();
    Ok(RecordBatch::try_new(schema, columns)?)
}
