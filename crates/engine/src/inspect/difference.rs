//! How two bags of rows differ. Both are sorted and walked together, so memory stays bounded.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef, Float64Type, SchemaRef};
use arrow::row::{RowConverter, Rows, SortField};
use datafusion::catalog::TableProvider;
use datafusion::datasource::provider_as_source;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{ExprSchemable, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{SessionContext, ident};
use futures::TryStreamExt;
use lakewright_lake::conform;
use lakewright_models::records;
use serde::Serialize;
use serde_json::Value;

use crate::{Error, Result};

/// How to compare.
#[derive(Clone, Copy)]
pub(crate) struct Terms<'a> {
    /// May be empty.
    pub key: &'a [String],
    /// Of each kind of difference.
    pub examples: u64,
    /// The share by which doubles may differ. Their sums depend on the order of addition.
    pub tolerance: f64,
}

impl Default for Terms<'_> {
    fn default() -> Self {
        Self {
            key: &[],
            examples: 1,
            tolerance: 1e-9,
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub struct RowChanges {
    pub rows_added: u64,
    pub rows_removed: u64,
    /// Of rows that kept their key. Without a key, such a row is removed and added.
    pub rows_changed: u64,
    /// How many of those changed in each column.
    pub changed_by_column: BTreeMap<String, u64>,
    /// The first few of each kind.
    pub examples: Vec<RowChange>,
}

#[derive(Debug, Serialize)]
pub struct RowChange {
    pub before: Option<Value>,
    pub after: Option<Value>,
}

pub(crate) fn scan(table: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
    Ok(LogicalPlanBuilder::scan("compared", provider_as_source(table), None)?.build()?)
}

/// Compares the columns of `schema`, before and after, in its types.
pub(crate) async fn compare(
    session: &SessionContext,
    [before, after]: [LogicalPlan; 2],
    schema: &SchemaRef,
    Terms {
        key,
        examples,
        tolerance,
    }: Terms<'_>,
) -> Result<RowChanges> {
    // Doubles last, so that their rounding cannot change the order of rows that differ otherwise.
    let is_exact =
        |field: &FieldRef| !field.data_type().is_floating() && !field.data_type().is_nested();
    let leads = |field: &FieldRef| {
        if key.is_empty() {
            is_exact(field)
        } else {
            key.contains(field.name())
        }
    };
    let (leading, others) = schema.fields().iter().cloned().partition(leads);
    let order = [Encoder::new(leading)?, Encoder::new(others)?];
    let mut before = Cursor::new(session, before, schema, &order).await?;
    let mut after = Cursor::new(session, after, schema, &order).await?;

    let mut changes = RowChanges::default();
    loop {
        let mut place = match (before.has_row().await?, after.has_row().await?) {
            (false, false) => return Ok(changes),
            (true, false) => Ordering::Less,
            (false, true) => Ordering::Greater,
            (true, true) => before.order(&after, 0),
        };
        let mut differing = Vec::new();
        if place.is_eq() && before.order(&after, 1).is_ne() {
            let (old, new) = (before.row(), after.row());
            differing.extend(
                order[1]
                    .fields
                    .iter()
                    .map(|field| field.name())
                    .filter(|name| !is_close(&old[name], &new[name], tolerance)),
            );
            if key.is_empty() && !differing.is_empty() {
                place = before.order(&after, 1);
            }
        }
        let count = match place {
            Ordering::Less => Some(&mut changes.rows_removed),
            Ordering::Greater => Some(&mut changes.rows_added),
            Ordering::Equal => (!differing.is_empty()).then_some(&mut changes.rows_changed),
        };
        if let Some(count) = count {
            *count += 1;
            if *count <= examples {
                changes.examples.push(RowChange {
                    before: place.is_le().then(|| before.shown()).transpose()?,
                    after: place.is_ge().then(|| after.shown()).transpose()?,
                });
            }
        }
        for name in differing.into_iter().filter(|_| place.is_eq()) {
            *changes.changed_by_column.entry(name.clone()).or_default() += 1;
        }
        before.at += usize::from(place.is_le());
        after.at += usize::from(place.is_ge());
    }
}

/// Both have one value.
fn is_close(a: &ArrayRef, b: &ArrayRef, tolerance: f64) -> bool {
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
            (a - b).abs() <= tolerance * a.abs().max(b.abs()).max(1.0) || (a.is_nan() && b.is_nan())
        }
        DataType::Struct(_) => a
            .as_struct()
            .columns()
            .iter()
            .zip(b.as_struct().columns())
            .all(|(a, b)| is_close(a, b, tolerance)),
        _ => false,
    }
}

/// Turns some columns into bytes that sort as the rows do.
struct Encoder {
    fields: Vec<FieldRef>,
    converter: RowConverter,
}

impl Encoder {
    fn new(fields: Vec<FieldRef>) -> Result<Self> {
        let converter = RowConverter::new(
            fields
                .iter()
                .map(|field| SortField::new(field.data_type().clone()))
                .collect(),
        )?;
        Ok(Self { fields, converter })
    }

    /// None if there are no such columns.
    fn encode(&self, rows: &RecordBatch) -> Result<Option<Rows>> {
        let columns = Vec::from_iter(self.fields.iter().map(|field| rows[field.name()].clone()));
        Ok((!columns.is_empty())
            .then(|| self.converter.convert_columns(&columns))
            .transpose()?)
    }
}

struct Cursor<'a> {
    batches: SendableRecordBatchStream,
    encoders: &'a [Encoder; 2],
    batch: RecordBatch,
    encoded: [Option<Rows>; 2],
    at: usize,
}

impl<'a> Cursor<'a> {
    async fn new(
        session: &SessionContext,
        plan: LogicalPlan,
        schema: &SchemaRef,
        encoders: &'a [Encoder; 2],
    ) -> Result<Self> {
        let typed = |field: &FieldRef| {
            Ok(ident(field.name())
                .cast_to(field.data_type(), plan.schema())?
                .alias(field.name()))
        };
        let columns: Vec<_> = schema.fields().iter().map(typed).collect::<Result<_>>()?;
        let order = encoders.iter().flat_map(|encoder| &encoder.fields);
        let order = order.filter(|field| !matches!(field.data_type(), DataType::Map(..)));
        let order = Vec::from_iter(order.map(|field| ident(field.name()).sort(true, true)));
        let mut plan = LogicalPlanBuilder::from(plan).project(columns)?;
        if !order.is_empty() {
            plan = plan.sort(order)?;
        }
        let batches = lakewright_sql::stream(session, &plan.build()?).await?;
        Ok(Self {
            batches,
            encoders,
            batch: RecordBatch::new_empty(schema.clone()),
            encoded: [None, None],
            at: 0,
        })
    }

    async fn has_row(&mut self) -> Result<bool> {
        while self.at >= self.batch.num_rows() {
            let Some(batch) = self.batches.try_next().await? else {
                return Ok(false);
            };
            (self.batch, self.at) = (conform(&batch, self.batch.schema_ref())?, 0);
            self.encoded = [
                self.encoders[0].encode(&self.batch)?,
                self.encoders[1].encode(&self.batch)?,
            ];
        }
        Ok(true)
    }

    /// By the columns of one of the encoders.
    fn order(&self, other: &Self, part: usize) -> Ordering {
        let [own, others] = [self, other].map(|cursor| {
            cursor.encoded[part]
                .as_ref()
                .map(|rows| rows.row(cursor.at))
        });
        own.cmp(&others)
    }

    fn row(&self) -> RecordBatch {
        self.batch.slice(self.at, 1)
    }

    fn shown(&self) -> Result<Value> {
        serde_json::from_str(records(&self.row(), true)?.value(0))
            .map_err(|error| Error::Failed(error.to_string()))
    }
}
