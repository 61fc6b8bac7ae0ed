//! Rows on disk, to be read as often as needed in the order that they came.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;

use super::block::{OnDisk, SpillFile};

pub(in crate::operators) struct Spool {
    file: Arc<SpillFile>,
    batches: Vec<OnDisk>,
}

impl Spool {
    pub fn new() -> Result<Self> {
        Ok(Self {
            file: Arc::new(SpillFile::new()?),
            batches: Vec::new(),
        })
    }

    pub fn push(&mut self, rows: &RecordBatch) -> Result<()> {
        self.batches.push(OnDisk::write(rows, &self.file)?);
        Ok(())
    }

    pub fn read(&self) -> impl Iterator<Item = Result<RecordBatch>> + use<> {
        self.batches.clone().into_iter().map(|rows| rows.read())
    }
}
