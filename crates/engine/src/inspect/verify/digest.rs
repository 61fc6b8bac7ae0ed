//! Tells whether two bags of rows are equal.

use std::hash::{DefaultHasher, Hash, Hasher};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::row::{RowConverter, SortField};
use lakewright_lake::conform;

use crate::Result;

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
