//! Writes a drop's decoded chunks as staged rows, and its malformed records as refusals.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use lakewright_decode::{Chunk, Malformed};
use lakewright_lake::{DataFile, Draft, TableName, date_column};
use lakewright_models::Refused;
use tokio::sync::{Mutex, mpsc};

use super::survey::Glance;
use crate::Result;
use crate::tables::quarantine;
use crate::work::run_all;

#[derive(Clone)]
pub(super) struct DropWriter {
    pub draft: Draft,
    pub table: Arc<TableName>,
    pub schema: SchemaRef,
    pub path: String,
    pub id: i64,
    pub date: NaiveDate,
    pub glance: Option<Glance>,
}

#[derive(Default)]
pub(super) struct Stored {
    pub staged: Vec<DataFile>,
    pub malformed: Vec<DataFile>,
    pub glance: Option<Glance>,
}

impl DropWriter {
    /// Each of the `encoders` has files of its own, and takes the next chunk whenever it is free.
    pub async fn write(self, chunks: mpsc::Receiver<Chunk>, encoders: usize) -> Result<Stored> {
        let chunks = Arc::new(Mutex::new(chunks));
        let job = move |writer: Self| writer.encode(chunks.clone());
        let jobs = vec![self; encoders].into_iter().map(job).collect();
        let mut all = Stored::default();
        for part in run_all(jobs, encoders).await? {
            all.staged.extend(part.staged);
            all.malformed.extend(part.malformed);
            all.glance = all
                .glance
                .into_iter()
                .chain(part.glance)
                .reduce(Glance::merged);
        }
        Ok(all)
    }

    async fn encode(mut self, chunks: Arc<Mutex<mpsc::Receiver<Chunk>>>) -> Result<Stored> {
        let mut staged = self.draft.writer(self.table.folder(), self.schema.clone());
        let mut refused = quarantine::writer(&self.draft);
        let next = || async { chunks.lock().await.recv().await };
        while let Some(chunk) = next().await {
            if !chunk.malformed.is_empty() {
                refused.write(&self.refusals(&chunk.malformed)?).await?;
            }
            let rows = self.rows(chunk)?;
            match &mut self.glance {
                Some(glance) => {
                    let mut observe =
                        |column: &str, values: &StringArray| glance.observe(column, values);
                    staged.write_observed(&rows, Some(&mut observe)).await?;
                }
                None => staged.write(&rows).await?,
            }
            // The next chunk is often ready, and the tasks that read ahead and upload need this thread too.
            tokio::task::yield_now().await;
        }
        let (staged, malformed) = futures::try_join!(staged.finish(), refused.finish())?;
        Ok(Stored {
            staged,
            malformed,
            glance: self.glance,
        })
    }

    fn rows(&self, chunk: Chunk) -> Result<RecordBatch> {
        let count = chunk.lines.len();
        let lineage: [ArrayRef; 4] = [
            Arc::new(StringArray::new_repeated(&self.path, count)),
            Arc::new(chunk.lines),
            Arc::new(Int64Array::from_value(self.id, count)),
            date_column(Some(self.date), count),
        ];
        let columns = chunk
            .columns
            .into_iter()
            .map(|column| Arc::new(column) as ArrayRef);
        Ok(RecordBatch::try_new(
            self.schema.clone(),
            columns.chain(lineage).collect(),
        )?)
    }

    fn refusals(&self, records: &[Malformed]) -> Result<RecordBatch> {
        let refused = Refused {
            source_file: Arc::new(StringArray::new_repeated(&self.path, records.len())),
            line: Arc::new(Int64Array::from_iter_values(
                records.iter().map(|record| record.line.cast_signed()),
            )),
            rule: StringArray::from_iter_values(records.iter().map(|record| record.rule)),
            message: StringArray::from_iter_values(records.iter().map(|record| &record.message)),
            record: StringArray::from_iter_values(records.iter().map(|record| &record.raw)),
            partition_date: date_column(Some(self.date), records.len()),
            drop: Arc::new(Int64Array::from_value(self.id, records.len())),
        };
        Ok(refused.into_batch(&self.table.to_string())?)
    }
}
