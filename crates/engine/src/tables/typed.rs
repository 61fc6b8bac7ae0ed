//! Some drops of a typed view, as a table.

use std::collections::BTreeSet;
use std::future::ready;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::TableType;
use datafusion::error::DataFusionError;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::Expr;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use lakewright_lake::{DataFile, Lake};
use lakewright_models::changes::Size;
use lakewright_sql::StreamsExec;
use serde::{Deserialize, Serialize};

use super::ledger::Readings;
use super::rewrite::{OPENED_AHEAD, files_of, in_range, within};
use super::view::{View, rows_by_alike_drops};
use crate::work::{Remote, SHARED_FILE_ROWS, Task};
use crate::{Error, Result};

/// Smaller pieces of it than this would mostly fall within a row group, and be empty.
const PIECE_ROWS: u64 = 1 << 16;

#[derive(Debug)]
pub(crate) struct TypedTable {
    lake: Lake,
    view: Arc<View>,
    files: Vec<DataFile>,
    drops: Readings,
}

impl TypedTable {
    /// The rows of `drops`, all of which are in `files`.
    pub fn new(lake: &Lake, view: Arc<View>, files: &[DataFile], drops: Readings) -> Self {
        let files = files_of(files, &drops.keys().copied().collect()).into_iter();
        Self {
            lake: lake.clone(),
            view,
            files: files.map(DataFile::without_statistics).collect(),
            drops,
        }
    }

    pub fn size(&self) -> Size {
        Size {
            rows: self.drops.values().map(|reading| reading.rows).sum(),
            files: self.files.len() as u64,
        }
    }

    /// Some of the view's columns, read in this process.
    pub fn read(&self, output: SchemaRef) -> BoxStream<'static, Result<RecordBatch>> {
        let (lake, view) = (self.lake.clone(), self.view.clone());
        let scan = TypedScan { view, output };
        let shares = stream::iter(self.shares(1));
        (shares.flat_map(move |share| scan.read(lake.clone(), share))).boxed()
    }

    /// Deals the files out evenly.
    fn shares(&self, count: usize) -> Vec<Share> {
        let ids = self.drops.keys().copied().collect();
        let mut shares = vec![Share::default(); count];
        for file in self.files.iter() {
            let parts = if file.rows > SHARED_FILE_ROWS {
                count.min((file.rows / PIECE_ROWS) as usize)
            } else {
                1
            };
            for part in 0..parts {
                if let Some(lightest) = shares.iter_mut().min_by_key(|share| share.rows) {
                    let drops = within(file, &ids).map(|id| (*id, self.drops[id].clone()));
                    lightest.drops.extend(drops);
                    lightest.pieces.push((file.clone(), (part, parts)));
                    lightest.rows += file.rows / parts as u64;
                }
            }
        }
        shares
    }
}

#[async_trait]
impl TableProvider for TypedTable {
    fn schema(&self) -> SchemaRef {
        self.view.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>, DataFusionError> {
        let output = match projection {
            Some(columns) => Arc::new(self.view.schema.project(columns)?),
            None => self.schema(),
        };
        let scan = TypedScan {
            view: self.view.clone(),
            output: output.clone(),
        };
        let shares = self.shares(session.config().target_partitions());
        if let Some(remote) = session.config().get_extension::<Remote>() {
            let parcels = shares.into_iter().map(|share| vec![share]).collect();
            return Ok(remote.over(&scan, parcels, output, Some(self.size().rows))?);
        }
        let (lake, streams) = (self.lake.clone(), shares.len());
        let open = move |share: usize| {
            let rows = scan.read(lake.clone(), shares[share].clone());
            rows.map_err(DataFusionError::from).boxed()
        };
        let rows = StreamsExec::new(output, streams, self.size().rows, open);
        Ok(Arc::new(rows))
    }
}

/// Reads staging files as some columns of a view.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TypedScan {
    view: Arc<View>,
    output: SchemaRef,
}

impl Task for TypedScan {
    const NAME: &str = "Scan";
}

/// One core's part of a scan.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Share {
    pieces: Vec<(DataFile, (usize, usize))>,
    drops: Readings,
    rows: u64,
}

impl TypedScan {
    pub fn read(
        &self,
        lake: Lake,
        Share { pieces, drops, .. }: Share,
    ) -> impl Stream<Item = Result<RecordBatch>> + Send + use<> {
        let Self { view, output } = self.clone();
        let suspects: BTreeSet<_> = drops
            .iter()
            .filter(|(_, reading)| reading.has_invalid_rows)
            .map(|(id, _)| *id)
            .collect();
        let wanted: Arc<BTreeSet<_>> = Arc::new(drops.keys().copied().collect());
        let (plain, thorough) = (
            view.staged_columns(&output, false),
            view.staged_columns(&output, true),
        );

        let drops = Arc::new(drops);
        let readings = drops.clone();
        let are_alike = move |one, other| {
            let [one, other] = [one, other].map(|id| {
                readings
                    .get(&id)
                    .map(|reading| (&reading.notation, reading.has_invalid_rows))
            });
            one == other
        };

        let open = move |(file, part): (DataFile, (usize, usize))| {
            let columns = if within(&file, &suspects).next().is_some() {
                thorough.clone()
            } else {
                plain.clone()
            };
            let (lake, wanted, are_alike) = (lake.clone(), wanted.clone(), are_alike.clone());
            async move {
                let file = lake.open(&file).await?;
                let file =
                    file.skipping_drops(|range| in_range(Some(range), &wanted).next().is_some());
                Ok::<_, Error>(rows_by_alike_drops(file, columns, part, are_alike))
            }
        };
        let type_rows = move |(id, rows): (i64, RecordBatch)| {
            let typed = drops.get(&id).map(|reading| {
                view.project(&rows, &output, &reading.notation, reading.has_invalid_rows)
            });
            ready(typed.transpose())
        };
        stream::iter(pieces)
            .map(open)
            .buffered(OPENED_AHEAD)
            .try_flatten()
            .try_filter_map(type_rows)
    }
}
