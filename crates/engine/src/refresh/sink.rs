//! The end of a model's plan: its rows go through its rules, and into files.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use lakewright_lake::{DataFile, Draft, TableWriter};
use lakewright_models::{Rules, Sorted};
use serde::{Deserialize, Serialize};

use crate::tables::quarantine;
use crate::tables::rewrite::Destination;
use crate::work::Task;
use crate::{Error, Result};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Sink {
    /// The model's table and the quarantine, with files of its own for each partition of the plan.
    Table { to: Destination, rules: Arc<Rules> },
    /// Partial states, in as few files as may be.
    States(Destination),
}

impl Task for Sink {
    const NAME: &str = "Write";
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Written {
    pub kept: Vec<DataFile>,
    pub refused: Vec<DataFile>,
    /// For each rule, the kept rows that broke it.
    pub warned: Vec<u64>,
    pub superseded: u64,
}

impl Sink {
    /// The plan, partitioned as this sink needs.
    pub fn arrange(&self, rows: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        match self {
            Self::Table { .. } => rows,
            Self::States(_) => lakewright_sql::in_one_stream(rows),
        }
    }

    /// Drains one partition. Its errors are passed on untouched, since a cluster tells by them what to run again.
    pub async fn write(
        self,
        draft: Draft,
        mut rows: SendableRecordBatchStream,
    ) -> Result<Written, DataFusionError> {
        let mut refusals = quarantine::destination();
        let (kept, rules) = match self {
            Self::Table { to, rules } => {
                refusals = refusals.ending_files_at(to.file_rows);
                (to.writer(&draft), Some(rules))
            }
            Self::States(to) => (to.writer(&draft), None),
        };
        let mut files = OpenFiles {
            rules,
            kept,
            refused: refusals.writer(&draft),
            warned: Vec::new(),
            superseded: 0,
        };
        while let Some(batch) = rows.try_next().await? {
            files.write(&batch).await?;
        }
        Ok(Written {
            kept: files.kept.finish().await.map_err(Error::from)?,
            refused: files.refused.finish().await.map_err(Error::from)?,
            warned: files.warned,
            superseded: files.superseded,
        })
    }
}

struct OpenFiles {
    rules: Option<Arc<Rules>>,
    kept: TableWriter,
    refused: TableWriter,
    warned: Vec<u64>,
    superseded: u64,
}

impl OpenFiles {
    async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let Some(rules) = &self.rules else {
            return Ok(self.kept.write(batch).await?);
        };
        let Sorted {
            kept,
            refused,
            warned,
            superseded,
        } = rules.sort(batch)?;
        self.kept.write(&kept).await?;
        if let Some(refused) = refused {
            self.refused.write(&refused).await?;
        }
        add(&mut self.warned, &warned);
        self.superseded += superseded;
        Ok(())
    }
}

impl FromIterator<Self> for Written {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let mut all = Self::default();
        for part in parts {
            all.kept.extend(part.kept);
            all.refused.extend(part.refused);
            all.superseded += part.superseded;
            add(&mut all.warned, &part.warned);
        }
        all
    }
}

pub(super) fn add(totals: &mut Vec<u64>, counts: &[u64]) {
    totals.resize(totals.len().max(counts.len()), 0);
    totals
        .iter_mut()
        .zip(counts)
        .for_each(|(total, count)| *total += count);
}
