//! Refused rows, in the columns of `system.quarantine`.

use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use lakewright_lake::{DROP, PARTITION_DATE};

use crate::Result;

static SCHEMA: LazyLock<SchemaRef> = LazyLock::new(|| {
    let columns = [
        ("table_name", DataType::Utf8),
        ("source_file", DataType::Utf8),
        ("line", DataType::Int64),
        ("rule", DataType::Utf8),
        ("message", DataType::Utf8),
        ("record", DataType::Utf8),
        (PARTITION_DATE, DataType::Date32),
        (DROP, DataType::Int64),
    ];
    Arc::new(Schema::new(
        columns
            .map(|(name, data_type)| Field::new(name, data_type, true))
            .to_vec(),
    ))
});

/// Rows refused by one table, column by column.
pub struct Refused {
    pub source_file: ArrayRef,
    pub line: ArrayRef,
    pub rule: StringArray,
    pub message: StringArray,
    pub record: StringArray,
    pub partition_date: ArrayRef,
    pub drop: ArrayRef,
}

impl Refused {
    pub fn schema() -> SchemaRef {
        SCHEMA.clone()
    }

    pub fn into_batch(self, table: &str) -> Result<RecordBatch> {
        let table = Arc::new(StringArray::new_repeated(table, self.line.len()));
        let (rule, message, record) = (
            Arc::new(self.rule),
            Arc::new(self.message),
            Arc::new(self.record),
        );
        let columns: Vec<ArrayRef> = vec![
            table,
            self.source_file,
            self.line,
            rule,
            message,
            record,
            self.partition_date,
            self.drop,
        ];
        Ok(RecordBatch::try_new(SCHEMA.clone(), columns)?)
    }
}
