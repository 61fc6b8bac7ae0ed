//! A worker's answer on the pipe. Rows come in small parts that are as large as they look, so that none can swell in the service.

use std::io::{self, Write};
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use lakewright_engine::Error;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};

const PART_BYTES: usize = 4 << 20;

/// A line of JSON.
#[derive(Serialize, Deserialize)]
pub enum Frame {
    Columns(SchemaRef),
    /// Arrow's stream format follows the line.
    Rows {
        bytes: usize,
    },
    End {
        error: Option<Error>,
        takes_another: bool,
    },
}

impl Frame {
    pub fn write(&self, payload: &[u8]) -> io::Result<()> {
        let mut line = serde_json::to_vec(self)?;
        line.push(b'\n');
        let mut pipe = io::stdout().lock();
        pipe.write_all(&line)?;
        pipe.write_all(payload)?;
        pipe.flush()
    }

    pub async fn read(pipe: &mut (impl AsyncBufRead + Unpin)) -> io::Result<(Self, Vec<u8>)> {
        let mut line = String::new();
        pipe.read_line(&mut line).await?;
        let frame = serde_json::from_str(&line)?;
        let mut payload = vec![
            0;
            if let Self::Rows { bytes } = frame {
                bytes
            } else {
                0
            }
        ];
        pipe.read_exact(&mut payload).await?;
        Ok((frame, payload))
    }
}

/// Gives `send` each part, which is large only if it is a single row.
pub fn encode(
    batch: &RecordBatch,
    send: &mut impl FnMut(Vec<u8>) -> Result<(), Error>,
) -> Result<(), Error> {
    let fields = batch.schema_ref().fields().iter().map(unshared);
    let batch = conform(batch, Arc::new(Schema::new(Vec::from_iter(fields))))?;
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(&batch)?;
    let (bytes, rows) = (writer.into_inner()?, batch.num_rows());
    if bytes.len() <= PART_BYTES || rows <= 1 {
        return send(bytes);
    }
    let step = rows.div_ceil(2 * bytes.len() / PART_BYTES);
    drop(bytes);
    (0..rows)
        .step_by(step)
        .try_for_each(|start| encode(&batch.slice(start, step.min(rows - start)), send))
}

pub fn decode(bytes: &[u8], schema: SchemaRef) -> Result<RecordBatch, ArrowError> {
    match StreamReader::try_new(bytes, None)?.next() {
        Some(batch) => conform(&batch?, schema),
        None => Ok(RecordBatch::new_empty(schema)),
    }
}

fn conform(batch: &RecordBatch, schema: SchemaRef) -> Result<RecordBatch, ArrowError> {
    let columns = batch.columns().iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| cast(column, field.data_type()));
    let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(schema.clone(), columns.collect::<Result<_, _>>()?, &rows)
}

/// With a type in which no two rows share a value's bytes.
fn unshared(field: &FieldRef) -> FieldRef {
    use DataType::*;
    let with_type = |data_type| Arc::new(field.as_ref().clone().with_data_type(data_type));
    with_type(match field.data_type() {
        Dictionary(_, values) => return unshared(&with_type(values.as_ref().clone())),
        RunEndEncoded(_, values) => return unshared(&with_type(values.data_type().clone())),
        Utf8View => LargeUtf8,
        BinaryView => LargeBinary,
        List(item) | ListView(item) => List(unshared(item)),
        LargeList(item) | LargeListView(item) => LargeList(unshared(item)),
        FixedSizeList(item, length) => FixedSizeList(unshared(item), *length),
        Map(entries, is_sorted) => Map(unshared(entries), *is_sorted),
        Struct(fields) => Struct(fields.iter().map(unshared).collect()),
        other => other.clone(),
    })
}
