//! Some files of a stored table, as a plain Parquet scan.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{Date32Type, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{DFSchema, ScalarValue, Statistics};
use datafusion::datasource::TableType;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::filter::FilterExecBuilder;
use datafusion::prelude::{Expr, ident, lit};
use lakewright_lake::{DROP, DataFile, Snapshot, partition_index};
use lakewright_sql::with_canonical_doubles;

#[derive(Debug)]
pub(crate) struct StoredTable {
    pub schema: SchemaRef,
    pub files: Vec<DataFile>,
    /// Set when the files also hold rows of other drops than these.
    pub only_drops: Option<BTreeSet<i64>>,
}

impl StoredTable {
    pub fn new(schema: SchemaRef, files: Vec<DataFile>) -> Self {
        Self {
            schema,
            files,
            only_drops: None,
        }
    }

    pub fn whole(table: &Snapshot) -> Self {
        Self::new(table.schema.clone(), table.files.clone())
    }

    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }

    /// Reads the columns of `schema` at these indices.
    fn read(&self, session: &dyn Session, columns: &[usize]) -> Result<Arc<dyn ExecutionPlan>> {
        let mut stored = self.schema.fields().to_vec();
        // Where no file has a date of its own, the files have the column, or it is null.
        let has_dates = self.files.iter().any(|file| file.partition_date.is_some());
        let partition = partition_index(&self.schema).filter(|_| has_dates);
        let partition = partition.map(|index| stored.remove(index));
        let layout = TableSchema::builder(Arc::new(Schema::new(stored)))
            .with_table_partition_cols(Vec::from_iter(partition.clone()))
            .build();
        // DataFusion has the partition column last.
        let indices = columns.iter().map(|index| {
            layout
                .table_schema()
                .index_of(self.schema.field(*index).name())
        });
        let indices = indices.collect::<Result<_, _>>()?;

        let files = self.files.iter().map(|file| {
            let mut listed = PartitionedFile::new("", file.bytes);
            listed.object_meta.location = file.location();
            let date = ScalarValue::Date32(file.partition_date.map(Date32Type::from_naive_date));
            listed.with_partition_values(partition.iter().map(|_| date.clone()).collect())
        });
        let statistics = Statistics::new_unknown(layout.table_schema())
            .with_num_rows(Precision::Inexact(self.rows() as usize))
            .with_total_byte_size(Precision::Inexact(
                self.rows() as usize * 8 * self.schema.fields().len(),
            ));
        let scan = FileScanConfigBuilder::new(
            super::session::store_url(),
            Arc::new(ParquetSource::new(layout).with_metadata_size_hint(64 << 10)),
        )
        .with_file_groups(
            FileGroup::new(files.collect()).split_files(session.config().target_partitions()),
        )
        .with_statistics(statistics)
        .with_projection_indices(Some(indices))?;
        with_canonical_doubles(DataSourceExec::from_data_source(scan.build()), session)
    }
}

#[async_trait]
impl TableProvider for StoredTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut columns = projection
            .cloned()
            .unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        if self.files.is_empty() {
            return Ok(Arc::new(EmptyExec::new(Arc::new(
                self.schema.project(&columns)?,
            ))));
        }
        let Some(drops) = &self.only_drops else {
            return self.read(session, &columns);
        };

        let output = (0..columns.len()).collect();
        let drop_column = self.schema.index_of(DROP)?;
        if !columns.contains(&drop_column) {
            columns.push(drop_column);
        }
        let rows = self.read(session, &columns)?;
        let wanted = ident(DROP).in_list(drops.iter().map(|drop| lit(*drop)).collect(), false);
        let wanted = session.create_physical_expr(wanted, &DFSchema::try_from(rows.schema())?)?;
        Ok(Arc::new(
            FilterExecBuilder::new(wanted, rows)
                .apply_projection(Some(output))?
                .build()?,
        ))
    }
}
