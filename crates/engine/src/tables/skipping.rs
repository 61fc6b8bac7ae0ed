//! A table as a query reads it: without the files or drops whose bounds show that no row passes its filters.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt64Array};
use arrow::datatypes::{Field, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, DFSchema, Result, ScalarValue};
use datafusion::datasource::TableType;
use datafusion::logical_expr::TableProviderFilterPushDown;
use datafusion::logical_expr::utils::conjunction;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_optimizer::pruning::PruningPredicateBuilder;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use datafusion::prelude::Expr;
use lakewright_lake::{Bounds, Lake, Snapshot};

use super::input::bounds_in_drops;
use super::ledger::Ledger;
use super::view::View;
use super::{StoredTable, TypedTable};

#[derive(Debug)]
pub(crate) struct Skipping {
    lake: Lake,
    table: Arc<Snapshot>,
    /// For the typed view of a staging table.
    typing: Option<(Arc<View>, Arc<Ledger>)>,
}

impl Skipping {
    pub fn stored(lake: &Lake, table: Arc<Snapshot>) -> Self {
        Self {
            lake: lake.clone(),
            table,
            typing: None,
        }
    }

    pub fn typed(lake: &Lake, table: Arc<Snapshot>, view: Arc<View>, ledger: Arc<Ledger>) -> Self {
        Self {
            typing: Some((view, ledger)),
            ..Self::stored(lake, table)
        }
    }

    fn narrowed(&self, filter: Option<Arc<dyn PhysicalExpr>>) -> Box<dyn TableProvider> {
        let schema = self.schema();
        let Some((view, ledger)) = &self.typing else {
            let mut table = StoredTable::whole(&self.table);
            retain(&mut table.files, filter, &schema, |files, column| {
                Bounds::of(files, &schema, column)
            });
            return Box::new(table);
        };
        let mut drops = Vec::from_iter(ledger.files.live().map(|(_, drop)| drop));
        retain(&mut drops, filter, &schema, |drops, column| {
            bounds_in_drops(view, drops, column)
        });
        let drops = drops
            .iter()
            .filter_map(|drop| Some((drop.id, drop.reading()?)));
        Box::new(TypedTable::new(
            &self.lake,
            view.clone(),
            &self.table.files,
            drops.collect(),
        ))
    }
}

#[async_trait]
impl TableProvider for Skipping {
    fn schema(&self) -> SchemaRef {
        self.typing
            .as_ref()
            .map_or(&self.table.schema, |(view, _)| &view.schema)
            .clone()
    }

    fn table_type(&self) -> TableType {
        if self.typing.is_some() {
            TableType::View
        } else {
            TableType::Base
        }
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rows = DFSchema::try_from(self.schema())?;
        let filter = conjunction(filters.to_vec())
            .and_then(|all| session.create_physical_expr(all, &rows).ok());
        self.narrowed(filter)
            .scan(session, projection, &[], limit)
            .await
    }
}

/// A filter that cannot be computed with bounds keeps every part.
fn retain<T>(
    parts: &mut Vec<T>,
    filter: Option<Arc<dyn PhysicalExpr>>,
    schema: &SchemaRef,
    bounds: impl Fn(&[T], &Field) -> Option<Bounds>,
) {
    let passing = filter.and_then(|filter| {
        let columns = collect_columns(&filter)
            .into_iter()
            .map(|column| schema.field(column.index()));
        let columns =
            columns.filter_map(|column| Some((column.name().as_str(), bounds(parts, column)?)));
        let known = Known {
            parts: parts.len(),
            columns: columns.collect(),
        };
        PruningPredicateBuilder::new()
            .with_file_schema(schema.clone())
            .try_build(filter)
            .ok()?
            .prune(&known)
            .ok()
    });
    let mut passing = passing.into_iter().flatten();
    parts.retain(|_| passing.next().unwrap_or(true));
}

struct Known<'a> {
    parts: usize,
    columns: Vec<(&'a str, Bounds)>,
}

impl Known<'_> {
    fn of(&self, column: &Column) -> Option<&Bounds> {
        self.columns
            .iter()
            .find(|(name, _)| *name == column.name)
            .map(|(_, bounds)| bounds)
    }
}

impl PruningStatistics for Known<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.of(column)?.least.clone())
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.of(column)?.greatest.clone())
    }

    fn num_containers(&self) -> usize {
        self.parts
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        let counts = self
            .of(column)?
            .may_have_null
            .iter()
            .map(|may| (!may).then_some(0));
        Some(Arc::new(UInt64Array::from_iter(counts)))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        None
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
