//! A result that is being sent, in as many instalments as the client asks for.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use bytes::BytesMut;
use futures::{StreamExt, TryStreamExt, stream};
use pgwire::messages::PgWireBackendMessage as Reply;
use pgwire::messages::data::{DataRow, FieldDescription, RowDescription};

use crate::types::{modifier, sent_as};
use crate::values::Column;
use crate::wire::Wire;
use crate::{Failure, Rows};

/// Which columns or parameters are binary: a code for each, one for all, or none for text.
#[derive(Clone, Default)]
pub(crate) struct Formats(pub Vec<i16>);

impl Formats {
    pub fn is_binary(&self, index: usize) -> bool {
        self.0.get(index).or(self.0.first()) == Some(&1)
    }

    pub fn describe(&self, schema: &Schema) -> Reply {
        let describe = |(index, field): (usize, &Arc<Field>)| {
            let (oid, modifier) = (
                sent_as(field.data_type()).0.oid(),
                modifier(field.data_type()),
            );
            FieldDescription::new(
                field.name().replace('\0', ""),
                0,
                0,
                oid,
                -1,
                modifier,
                self.is_binary(index).into(),
            )
        };
        Reply::RowDescription(RowDescription::new(
            schema.fields().iter().enumerate().map(describe).collect(),
        ))
    }
}

pub(crate) struct Cursor {
    rows: Rows,
    /// Of the batch in hand, with its rows that are yet to be sent.
    columns: Vec<Column>,
    unsent: Range<usize>,
}

impl Cursor {
    /// The values are sent with the types that were `promised`, if the statement has been described.
    pub fn new(mut rows: Rows, promised: Option<&SchemaRef>) -> Result<Self, Failure> {
        if let Some(promised) = promised {
            let holds = |(then, now): (&Arc<Field>, &Arc<Field>)| {
                let [then, now] = [then, now].map(|field| field.data_type());
                let is_wider = now.is_integer() && then.is_numeric()
                    || now.is_null()
                    || sent_as(then).1 == DataType::Utf8 && !then.is_numeric();
                sent_as(then).0 == sent_as(now).0 || is_wider
            };
            let (then, now) = (promised.fields(), rows.schema.fields());
            if then.len() != now.len() || !then.iter().zip(now).all(holds) {
                // Drivers know these words, and prepare the statement again.
                return Err(Failure::new(
                    "0A000",
                    "cached plan must not change result type",
                ));
            }
            rows.schema = promised.clone();
        }
        rows.batches = rows.batches.fuse().boxed();
        Ok(Self {
            rows,
            columns: Vec::new(),
            unsent: 0..0,
        })
    }

    pub fn of_text(name: &str, value: &str) -> Result<Self, Failure> {
        let batch =
            RecordBatch::try_from_iter([(name, Arc::new(StringArray::from(vec![value])) as _)])?;
        Self::new(
            Rows {
                schema: batch.schema(),
                batches: stream::iter([Ok(batch)]).boxed(),
            },
            None,
        )
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.rows.schema
    }

    /// Sends at most `limit` rows, or with 0 all, and counts them.
    pub async fn send(
        &mut self,
        wire: &mut Wire,
        formats: &Formats,
        limit: usize,
    ) -> Result<usize, Failure> {
        let mut sent = 0;
        while limit == 0 || sent < limit {
            let Some(row) = self.unsent.next() else {
                let Some(batch) = self.rows.batches.try_next().await? else {
                    break;
                };
                let columns = batch.columns().iter().zip(self.rows.schema.fields());
                self.columns = columns
                    .map(|(values, field)| Column::new(values, field.data_type()))
                    .collect::<Result<_, _>>()?;
                self.unsent = 0..batch.num_rows();
                continue;
            };
            let mut data = BytesMut::with_capacity(16 * self.columns.len());
            for (index, column) in self.columns.iter().enumerate() {
                column.write(row, formats.is_binary(index), &mut data)?;
            }
            wire.send(Reply::DataRow(DataRow::new(
                data,
                self.columns.len() as i16,
            )))
            .await?;
            sent += 1;
        }
        Ok(sent)
    }
}
