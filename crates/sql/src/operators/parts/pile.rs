//! Collects one stream as sorted blocks, and moves those to disk whenever memory is short.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::compute::take_arrays;
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::PhysicalExpr;
use futures::TryStreamExt;

use super::block::{Block, SpillFile, bytes_of, with_own_text};
use super::budget::Budget;
use super::cuts::parts;
use super::order::Order;

/// How the rows of one input are kept: with a further column for each key that has to be computed.
#[derive(Clone)]
pub(super) struct Keyed {
    pub order: Arc<Order>,
    own: SchemaRef,
    kept: SchemaRef,
    computed: Vec<Arc<dyn PhysicalExpr>>,
}

impl Keyed {
    pub fn new(
        own: SchemaRef,
        keys: &[PhysicalSortExpr],
        group: usize,
        top: Option<usize>,
    ) -> Result<Self> {
        let (mut fields, mut computed, mut columns) =
            (own.fields().to_vec(), Vec::new(), Vec::new());
        for PhysicalSortExpr { expr, .. } in keys {
            let column = expr.downcast_ref::<Column>().map(Column::index);
            columns.push(column.unwrap_or(fields.len()));
            if column.is_none() {
                fields.push(Arc::new(Field::new("", expr.data_type(&own)?, true)));
                computed.push(expr.clone());
            }
        }
        let options = keys.iter().map(|key| key.options).collect();
        Ok(Self {
            order: Arc::new(Order {
                columns,
                options,
                group,
                top,
            }),
            kept: Arc::new(Schema::new(fields)),
            own,
            computed,
        })
    }

    fn with_keys(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        let mut columns = Vec::from_iter(rows.columns().iter().map(with_own_text));
        for key in &self.computed {
            columns.push(key.evaluate(rows)?.into_array(rows.num_rows())?);
        }
        Ok(RecordBatch::try_new(self.kept.clone(), columns)?)
    }

    /// Each batch has buffers of its own, since DataFusion charges a slice for all that it was cut from.
    pub fn in_order(
        &self,
        rows: &RecordBatch,
        batch_rows: usize,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let places = UInt32Array::from(self.order.places(&self.order.keys(rows))?);
        let rows = self.without_keys(rows)?;
        Ok((0..places.len()).step_by(batch_rows).map(move |start| {
            let places = places.slice(start, batch_rows.min(places.len() - start));
            let options = RecordBatchOptions::new().with_row_count(Some(places.len()));
            let columns = take_arrays(rows.columns(), &places, None)?;
            let columns = columns.iter().map(with_own_text).collect();
            Ok(RecordBatch::try_new_with_options(
                rows.schema(),
                columns,
                &options,
            )?)
        }))
    }

    pub fn without_keys(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        let own = Vec::from_iter(0..self.own.fields().len());
        Ok(rows.project(&own)?.with_schema(self.own.clone())?)
    }
}

pub(super) struct Pile {
    side: usize,
    keyed: Keyed,
    budget: Budget,
    held: Vec<Block>,
    spilled: Vec<Block>,
    file: Option<Arc<SpillFile>>,
}

impl Pile {
    pub fn new(side: usize, keyed: Keyed, budget: Budget) -> Self {
        Self {
            side,
            keyed,
            budget,
            held: Vec::new(),
            spilled: Vec::new(),
            file: None,
        }
    }

    /// Of two rows with the same keys, the earlier is in an earlier block or place.
    pub async fn collect(mut self, mut rows: SendableRecordBatchStream) -> Result<Vec<Block>> {
        let (reservation, mut held_bytes) = (self.budget.empty_reservation("InParts"), 0);
        while let Some(batch) = rows.try_next().await? {
            let batch = self.keyed.order.sorted(self.keyed.with_keys(&batch)?)?;
            if batch.num_rows() == 0 {
                continue;
            }
            let bytes = bytes_of(&batch);
            if held_bytes > 0 && !self.budget.has_room(held_bytes, bytes) {
                self.spill().await?;
                held_bytes = 0;
            }
            held_bytes += bytes;
            reservation.grow(bytes);
            let room = reservation.split(bytes);
            (self.held).push(Block::held(self.side, batch, &self.keyed.order, room)?);
        }
        // Whatever is done with these rows will be short of memory too.
        if self.file.is_none() {
            return Ok(self.held);
        }
        self.spill().await?;
        Ok(self.spilled)
    }

    /// In one order, so that a part later finds its rows in few blocks.
    async fn spill(&mut self) -> Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => {
                self.budget = self.budget.halved();
                self.file.insert(Arc::new(SpillFile::new()?))
            }
        };
        let (order, budget) = (&self.keyed.order, &self.budget);
        for part in parts(std::mem::take(&mut self.held), order, true, budget)? {
            let Some(rows) = part.rows(self.side, order.clone())? else {
                continue;
            };
            let rows = order.sorted(rows)?;
            let count = rows.num_rows();
            let step = count.div_ceil(bytes_of(&rows).div_ceil(budget.spilled_block));
            for start in (0..count).step_by(step) {
                let rows = rows.slice(start, step.min(count - start));
                (self.spilled).push(Block::spilled(self.side, &rows, order, file)?);
            }
            tokio::task::yield_now().await;
        }
        Ok(())
    }
}
