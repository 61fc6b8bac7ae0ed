//! Compares two bags of rows, in bounded memory.

use std::hash::{DefaultHasher, Hash, Hasher};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, SchemaRef};
use arrow::row::{RowConverter, SortField};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{SessionContext, ident};
use futures::TryStreamExt;
use lakewright_lake::conform;
use lakewright_models::records;

use crate::Result;

/// Sums of doubles depend on the order of addition, which a refresh and a rebuild do not share.
const TOLERANCE: f64 = 1e-9;

/// Equal for the same rows in any order. It settles the usual case in one pass and with no sort.
pub(super) struct Digest {
    schema: SchemaRef,
    encoder: RowConverter,
    rows: u64,
    sum: u64,
}

impl Digest {
    pub fn new(schema: &SchemaRef) -> Result<Self> {
        let encoder = RowConverter::new(
            schema
                .fields()
                .iter()
                .map(|field| SortField::new(field.data_type().clone()))
                .collect(),
        )?;
        Ok(Self {
            schema: schema.clone(),
            encoder,
            rows: 0,
            sum: 0,
        })
    }

    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        for row in &self
            .encoder
            .convert_columns(conform(batch, &self.schema)?.columns())?
        {
            let mut hasher = DefaultHasher::new();
            row.hash(&mut hasher);
            self.sum = self.sum.wrapping_add(hasher.finish());
            self.rows += 1;
        }
        Ok(())
    }
}

impl PartialEq for Digest {
    fn eq(&self, other: &Self) -> bool {
        (self.rows, self.sum) == (other.rows, other.sum)
    }
}

/// Sorts both sides and walks them together. None if they differ by no more than rounding.
pub(super) async fn first_difference(
    session: &SessionContext,
    stored: LogicalPlan,
    computed: LogicalPlan,
    schema: &SchemaRef,
) -> Result<Option<String>> {
    let (mut stored, mut computed) = (
        Cursor::new(session, stored, schema).await?,
        Cursor::new(session, computed, schema).await?,
    );
    loop {
        match (stored.next().await?, computed.next().await?) {
            (None, None) => return Ok(None),
            (Some(a), Some(b))
                if a.columns()
                    .iter()
                    .zip(b.columns())
                    .all(|(a, b)| is_close(a, b)) => {}
            (a, b) => {
                return Ok(Some(format!(
                    "in sorted order it has {} where the SQL gives {}",
                    show(a)?,
                    show(b)?
                )));
            }
        }
    }
}

fn show(row: Option<RecordBatch>) -> Result<String> {
    let Some(row) = row else {
        return Ok("no more rows".into());
    };
    Ok(records(&row, true)?.value(0).chars().take(400).collect())
}

/// Both have one value.
fn is_close(a: &ArrayRef, b: &ArrayRef) -> bool {
    if a == b || a.is_null(0) || b.is_null(0) {
        return a == b;
    }
    match a.data_type() {
        DataType::Float32 | DataType::Float64 => {
            let double = |array| {
                cast(array, &DataType::Float64).map_or(f64::NAN, |array| {
                    array.as_primitive::<Float64Type>().value(0)
                })
            };
            let (a, b) = (double(a), double(b));
            (a - b).abs() <= TOLERANCE * a.abs().max(b.abs()).max(1.0) || (a.is_nan() && b.is_nan())
        }
        DataType::Struct(_) => a
            .as_struct()
            .columns()
            .iter()
            .zip(b.as_struct().columns())
            .all(|(a, b)| is_close(a, b)),
        _ => false,
    }
}

struct Cursor {
    batches: SendableRecordBatchStream,
    rest: RecordBatch,
}

impl Cursor {
    async fn new(session: &SessionContext, plan: LogicalPlan, schema: &SchemaRef) -> Result<Self> {
        // Doubles last, so that their rounding cannot change the order of rows that differ otherwise.
        let mut order: Vec<_> = schema
            .fields()
            .iter()
            .filter(|field| !matches!(field.data_type(), DataType::Map(..)))
            .collect();
        order.sort_by_key(|field| field.data_type().is_floating() || field.data_type().is_nested());
        let plan = LogicalPlanBuilder::from(plan)
            .project(schema.fields().iter().map(|field| ident(field.name())))?
            .sort(
                order
                    .into_iter()
                    .map(|field| ident(field.name()).sort(true, true)),
            )?
            .build()?;
        let batches = session
            .execute_logical_plan(plan)
            .await?
            .execute_stream()
            .await?;
        Ok(Self {
            batches,
            rest: RecordBatch::new_empty(schema.clone()),
        })
    }

    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        while self.rest.num_rows() == 0 {
            let Some(batch) = self.batches.try_next().await? else {
                return Ok(None);
            };
            self.rest = conform(&batch, self.rest.schema_ref())?;
        }
        let row = self.rest.slice(0, 1);
        self.rest = self.rest.slice(1, self.rest.num_rows() - 1);
        Ok(Some(row))
    }
}
