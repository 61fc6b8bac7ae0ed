//! From the rows that left and came in the inputs, to the values that the plan's changed rows have or had.
//!
//! No old version of a table is read: whatever it had is either still in the table, or among the rows that left.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::{DFSchema, NullEquality, Result, internal_datafusion_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{ExprSchemable, Filter, Join, LogicalPlan, Window};
use datafusion::prelude::Expr;
use futures::future::BoxFuture;
use futures::{FutureExt, TryStreamExt};
use lakewright_sql as sql;

use super::keys::Keys;
use super::nodes::{Condition, Side, beneath, column, origins, sides, sources};
use super::restrict::Restricted;
use super::rows::Rows;
use super::{Followed, Follower};
use crate::analysis::lineage::project;

/// Rows are gathered in runs of this many, between which repeats are taken out.
const GATHERED_ROWS: usize = 1 << 18;

impl Follower<'_> {
    /// Every value of `key` that a row which left the plan's result had, or one which came has.
    pub async fn touched_keys(&self, plan: &LogicalPlan, key: &[usize]) -> Followed<Arc<Keys>> {
        let rows = self.touched(plan, key).await?;
        Ok(Arc::new(Keys::new(&rows.columns)?))
    }

    /// The same of one column, or None if that cannot be told. With `before_ranking`, it leaves out the rows in which
    /// only the plan's last window changed.
    pub async fn touched_column(
        &self,
        mut plan: &LogicalPlan,
        index: usize,
        before_ranking: bool,
    ) -> Followed<Option<ArrayRef>> {
        let mut value = column(plan, index);
        while before_ranking && let LogicalPlan::Projection(projection) = plan {
            match origins(plan).and_then(|origins| beneath(&value, plan, &origins)) {
                Some(below) => (plan, value) = (&projection.input, below),
                None => break,
            }
        }
        if before_ranking && let LogicalPlan::Window(window) = plan {
            plan = &window.input;
        }
        if !self.tracer.trace(plan).tells(&value, plan) {
            return Ok(None);
        }
        Ok(self.touched_values(plan, &[value]).await?.columns.pop())
    }

    /// The trace must know each of `wanted`.
    fn touched<'a>(
        &'a self,
        plan: &'a LogicalPlan,
        wanted: &'a [usize],
    ) -> BoxFuture<'a, Followed<Rows>> {
        let values: Vec<_> = wanted.iter().map(|index| column(plan, *index)).collect();
        let touched = async move {
            let types = types(&values, plan)?;
            let has_changed = self.tracer.changes(plan);
            if !has_changed || wanted.is_empty() {
                return Ok(Rows::nulls(&types, usize::from(has_changed)));
            }
            let parts = match plan {
                LogicalPlan::TableScan(scan) => {
                    let columns = Arc::new(plan.schema().as_arrow().project(wanted)?);
                    let table = sql::table_name(&scan.table_name);
                    let rows = self.tables.touched(&table, columns).await?;
                    return self.gather(rows, &types).await;
                }
                LogicalPlan::Filter(filter) => vec![self.filtered(filter, values).await?],
                LogicalPlan::Window(window) => self.windowed(window, values).await?,
                LogicalPlan::Join(join) => self.joined(join, wanted).await?,
                LogicalPlan::Union(union) => {
                    let mut parts = Vec::new();
                    for branch in &union.inputs {
                        parts.push(self.touched(branch, wanted).await?);
                    }
                    parts
                }
                _ => {
                    let origins = origins(plan).unwrap_or_default();
                    let origins = wanted.iter().map(|index| origins.get(*index)?.clone());
                    let origins = origins.collect::<Option<Vec<_>>>().ok_or_else(untraced)?;
                    return self.touched_values(plan.inputs()[0], &origins).await;
                }
            };
            Ok(Rows::distinct(&types, &parts)?)
        };
        touched.boxed()
    }

    async fn touched_values(&self, plan: &LogicalPlan, values: &[Expr]) -> Followed<Rows> {
        let from = values.iter().map(|value| sources(value, plan.schema()));
        let from = from.collect::<Option<Vec<_>>>().ok_or_else(untraced)?;
        let from = Vec::from_iter(BTreeSet::from_iter(from.concat()));
        let rows = self.touched(plan, &from).await?;
        Ok(self.computed(values, plan, &from, rows)?)
    }

    /// `values` for rows that have the plan's columns `from`.
    fn computed(
        &self,
        values: &[Expr],
        plan: &LogicalPlan,
        from: &[usize],
        Rows { columns, count }: Rows,
    ) -> Result<Rows> {
        let field = |index: &usize| {
            let (table, field) = plan.schema().qualified_field(*index);
            let field = field.as_ref().clone().with_nullable(true);
            (table.cloned(), Arc::new(field))
        };
        let schema =
            DFSchema::new_with_metadata(from.iter().map(field).collect(), Default::default())?;
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        let columns = columns.iter().zip(schema.fields());
        let columns =
            columns.map(|(column, field)| arrow::compute::cast(column, field.data_type()));
        let columns = columns.collect::<Result<_, _>>()?;
        let batch_schema: Arc<Schema> = schema.inner().clone();
        let rows = RecordBatch::try_new_with_options(batch_schema, columns, &options)?;
        let compute = |value: &Expr| {
            let value = self.session.create_physical_expr(value.clone(), &schema)?;
            value.evaluate(&rows)?.into_array(count)
        };
        let columns = values.iter().map(compute).collect::<Result<_>>()?;
        Ok(Rows { columns, count })
    }

    /// A filter that cannot be applied lets more values through, which does no harm.
    async fn filtered(&self, filter: &Filter, mut values: Vec<Expr>) -> Followed<Rows> {
        let (input, width) = (&*filter.input, values.len());
        if !self.tracer.trace(input).tells(&filter.predicate, input) {
            return self.touched_values(input, &values).await;
        }
        values.push(filter.predicate.clone());
        let rows = self.touched_values(input, &values).await?;
        let passes = arrow::compute::cast(&rows.columns[width], &DataType::Boolean)?;
        let passing = (0..).zip(passes.as_boolean());
        let passing = passing.filter_map(|(row, passes)| passes?.then_some(Some(row)));
        Ok(rows.select(0..width).take(passing)?)
    }

    /// A row that changes can change all others of its partition.
    async fn windowed(&self, window: &Window, values: Vec<Expr>) -> Followed<Vec<Rows>> {
        let (input, width) = (&*window.input, values.len());
        let keys = self.tracer.partitions(window);
        if values.iter().all(|value| keys.contains(value)) {
            return Ok(vec![self.touched_values(input, &values).await?]);
        }
        let changed = (self.touched_values(input, &[&values[..], &keys].concat())).await?;
        let partitions = Condition {
            values: keys,
            keys: Arc::new(Keys::new(&changed.columns[width..])?),
        };
        let others = self.look_up(input, &values, partitions).await?;
        Ok(vec![changed.select(0..width), others])
    }

    async fn joined(&self, join: &Join, wanted: &[usize]) -> Followed<Vec<Rows>> {
        let pairs = self.tracer.pairs(join);
        let [left, right] = sides(join);
        let left = self.half(
            left,
            wanted,
            pairs.iter().map(|[key, _]| key.clone()).collect(),
        );
        let right = self.half(
            right,
            wanted,
            pairs.iter().map(|[_, key]| key.clone()).collect(),
        );
        let (left, right) = (left.await?, right.await?);

        // The halves give their own columns first, and these are to be in the order of `wanted`.
        let in_order = |rows: Rows, first: &Half, second: &Half| {
            let places = [&first.places[..], &second.places].concat();
            let place = |wanted| places.iter().position(|place| *place == wanted);
            rows.select((0..wanted.len()).filter_map(place))
        };
        let mut parts = Vec::new();
        for (this, other) in [(&left, &right), (&right, &left)] {
            if this.changed.count > 0 {
                let rows = self.matched(join, this, other).await?;
                parts.push(in_order(rows, this, other));
            }
        }
        Ok(parts)
    }

    async fn half<'a>(
        &self,
        side: Side<'a>,
        wanted: &[usize],
        keys: Vec<Expr>,
    ) -> Followed<Half<'a>> {
        let own = wanted.iter().enumerate();
        let (places, values): (Vec<_>, Vec<_>) = own
            .filter_map(|(place, index)| Some((place, column(side.rows, side.own(*index)?))))
            .unzip();
        let changed = (self.touched_values(side.rows, &[&values[..], &keys].concat())).await?;
        Ok(Half {
            side,
            places,
            values,
            keys,
            changed,
        })
    }

    /// The wanted values of `this` and then of `other`, in the rows that the changed rows of `this` have a part in.
    async fn matched(&self, join: &Join, this: &Half<'_>, other: &Half<'_>) -> Followed<Rows> {
        if other.values.is_empty() {
            let rows = (0..this.changed.count as u32).map(Some);
            let padding = this.side.is_padded.then_some(None);
            return Ok(this.values_of(&this.changed).take(rows.chain(padding))?);
        }
        let keys = Arc::new(match join.null_equality {
            NullEquality::NullEqualsNull => Keys::new(this.keys_of(&this.changed))?,
            NullEquality::NullEqualsNothing => Keys::without_nulls(this.keys_of(&this.changed))?,
        });

        let all = [&other.values[..], &other.keys].concat();
        let among_keys = |value| other.keys.iter().position(|key| key == value);
        let implied: Option<Vec<_>> = all.iter().map(among_keys).collect();
        let present = match &implied {
            Some(places) => (this.changed).select(places.iter().map(|i| i + this.values.len())),
            None => {
                let (values, keys) = (other.keys.clone(), keys.clone());
                (self.look_up(other.side.rows, &all, Condition { values, keys })).await?
            }
        };
        let all_types = types(&all, other.side.rows)?;
        let candidates = Rows::distinct(&all_types, &[present, other.changed.clone()])?;

        let mut matches = vec![Vec::new(); keys.len()];
        for (row, place) in (0..).zip(keys.places(other.keys_of(&candidates))?) {
            place.inspect(|place| matches[*place as usize].push(row));
        }
        // A row is sure of a match, before and after, where an unchanged row has its key and that is all it takes.
        let keys_decide = implied.is_none()
            && join.filter.is_none()
            && join.on.len() == this.keys.len()
            && !all_types[other.values.len()..]
                .iter()
                .any(DataType::is_floating);
        let mut is_sure: Vec<_> =
            (matches.iter().map(|rows| keys_decide && !rows.is_empty())).collect();
        for place in keys
            .places(other.keys_of(&other.changed))?
            .into_iter()
            .flatten()
        {
            is_sure[place as usize] = false;
        }

        let mut pairs = Vec::new();
        for (row, place) in (0..).zip(keys.places(this.keys_of(&this.changed))?) {
            let found = place.map_or(&[][..], |place| &matches[place as usize]);
            pairs.extend(found.iter().map(|other| (Some(row), Some(*other))));
            if other.side.is_padded && !place.is_some_and(|place| is_sure[place as usize]) {
                pairs.push((Some(row), None));
            }
            self.budget().hold(pairs.len() as u64)?;
        }
        if this.side.is_padded {
            pairs.extend(matches.iter().flatten().map(|other| (None, Some(*other))));
        }
        let (ours, theirs): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
        let mut rows = this.values_of(&this.changed).take(ours)?;
        (rows.columns).extend(other.values_of(&candidates).take(theirs)?.columns);
        Ok(rows)
    }

    /// `values` in those of the plan's present rows that meet the condition.
    async fn look_up(
        &self,
        plan: &LogicalPlan,
        values: &[Expr],
        condition: Condition,
    ) -> Followed<Rows> {
        if condition.keys.is_empty() {
            return Ok(Rows::nulls(&types(values, plan)?, 0));
        }
        let rows = self.restricted(plan, vec![condition]).await?;
        self.values_in(&rows, values).await
    }

    pub(super) async fn values_in(&self, rows: &Restricted, values: &[Expr]) -> Followed<Rows> {
        self.budget().spend(rows.reads)?;
        let named = values.iter().enumerate();
        let named = named.map(|(index, value)| value.clone().alias(format!("__value_{index}")));
        let plan = project(Vec::new(), named, rows.plan.clone())?;
        let found = self.tables.run(&plan, rows.reads).await?;
        self.gather(found, &types(values, &rows.plan)?).await
    }

    async fn gather(
        &self,
        mut rows: SendableRecordBatchStream,
        types: &[DataType],
    ) -> Followed<Rows> {
        let (mut parts, mut settled, mut count) = (Vec::new(), 0, 0);
        while let Some(batch) = rows.try_next().await? {
            count += batch.num_rows();
            parts.push(Rows {
                columns: batch.columns().to_vec(),
                count: batch.num_rows(),
            });
            if count > 2 * settled + GATHERED_ROWS {
                parts = vec![Rows::distinct(types, &parts)?];
                (settled, count) = (parts[0].count, parts[0].count);
                self.budget().hold(settled as u64)?;
            }
        }
        Ok(Rows::distinct(types, &parts)?)
    }
}

/// What one side of a join adds to the wanted columns.
struct Half<'a> {
    side: Side<'a>,
    /// Where `values` stand among the wanted columns.
    places: Vec<usize>,
    values: Vec<Expr>,
    keys: Vec<Expr>,
    /// `values` and then `keys`, of its rows that left or came.
    changed: Rows,
}

impl Half<'_> {
    fn values_of(&self, rows: &Rows) -> Rows {
        rows.select(0..self.values.len())
    }

    fn keys_of<'r>(&self, rows: &'r Rows) -> &'r [ArrayRef] {
        &rows.columns[self.values.len()..]
    }
}

fn types(values: &[Expr], plan: &LogicalPlan) -> Result<Vec<DataType>> {
    let types = values.iter().map(|value| value.get_type(plan.schema()));
    types.collect()
}

fn untraced() -> datafusion::error::DataFusionError {
    internal_datafusion_err!("a key was asked of a column that cannot be traced")
}
