//! `snapshots = true`: whole copies, turned into a change feed.
//!
//! The engine compares each date's rows with those of the date before, and stores what differs as *events*. The table is
//! then an ordinary keyed model over those. So a new date costs its neighbours, and the keys that it changes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::empty::EmptyTable;
use datafusion::datasource::provider_as_source;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{Expr, ident, lit};
use lakewright_lake::{DROP, PARTITION_DATE};
use lakewright_sql as sql;

use crate::Result;
use crate::analysis::lineage::hidden;
use crate::changes::nodes::{beneath, column, origins, sides};
use crate::compile::Compiled;
use crate::names::SOURCE_SCHEMA;
use crate::parse::Parsed;
use crate::rules::deletion;
use crate::versions::{self, shown, superseded};

/// The name by which a model of snapshots reads its events.
pub const EVENTS: &str = "snapshot_events";

/// What a date says about a key.
#[derive(Clone, Copy)]
pub enum Event {
    /// It has this row, and the date before did not.
    Row,
    Deleted,
    /// It has no row and may be among those that are missing, so it stays as it was.
    Spared,
}

impl Event {
    /// The last column of the events.
    pub fn column() -> String {
        hidden("event")
    }
}

pub struct Snapshots {
    /// The columns of a date's rows, less `_drop`, and then [`Event::column`].
    pub events: SchemaRef,
    pub key: Vec<String>,
    /// The sources and the models that a date's rows pass through.
    pub origins: BTreeMap<String, Origin>,
    /// The table, from [`EVENTS`].
    pub table: Compiled,
}

/// The ways in which the key follows from a row of the table. There is none if that is not known.
#[derive(Default)]
pub struct Origin(pub Vec<Vec<Expr>>);

impl Snapshots {
    pub fn sources(&self) -> impl Iterator<Item = &String> {
        self.origins.keys().filter(|name| is_source(name))
    }
}

fn is_source(table: &str) -> bool {
    table
        .split_once('.')
        .is_some_and(|(layer, _)| layer == SOURCE_SCHEMA)
}

pub(crate) fn events_schema(rows: &Schema) -> SchemaRef {
    let fields = rows.fields().iter().filter(|field| field.name() != DROP);
    let fields = fields.map(|field| field.as_ref().clone().with_nullable(true));
    let event = Field::new(Event::column(), DataType::Int8, true);
    Arc::new(Schema::new(Vec::from_iter(fields.chain([event]))))
}

pub(crate) fn plan_over_events(
    parsed: &Parsed,
    events: &SchemaRef,
    table: &SchemaRef,
    session: &SessionState,
) -> Result<LogicalPlan> {
    let is = |event: Event| ident(Event::column()).eq(lit(event as i8));
    let stored = provider_as_source(Arc::new(EmptyTable::new(events.clone())));
    let rows = LogicalPlanBuilder::scan(EVENTS, stored, None)?
        .filter(!is(Event::Spared))?
        .build()?;
    let deletes = is(Event::Deleted)
        .is_true()
        .or(deletion(parsed, &rows, session)?);
    let plan = if parsed.model.versioning.history {
        let is_event = ident(PARTITION_DATE).is_not_null();
        versions::history(&parsed.model, events, rows, is_event, deletes)?
    } else {
        let key: Vec<_> = parsed.model.unique_key.iter().map(ident).collect();
        let (rows, is_latest) =
            versions::ranked(rows, &key, &[ident(PARTITION_DATE).sort(false, false)])?;
        versions::latest(rows, is_latest, deletes)?
    };
    versions::arranged(plan, table, |name| name == shown() || name == superseded())
}

/// A model's optimised plan, and the tables of which it needs only one date for that date's rows.
pub(crate) type Dated = (LogicalPlan, BTreeSet<String>);

/// Follows the key up to the sources, through the `earlier` models, so that a row refused on the way can be told by it.
pub(crate) fn trace_origins(
    model: &Dated,
    key: &[String],
    earlier: &BTreeMap<String, Dated>,
) -> BTreeMap<String, Origin> {
    let mut found = BTreeMap::new();
    trace(
        model,
        vec![key.iter().map(ident).collect()],
        earlier,
        &mut found,
    );
    found
}

fn trace(
    (plan, by_date): &Dated,
    keys: Vec<Vec<Expr>>,
    earlier: &BTreeMap<String, Dated>,
    found: &mut BTreeMap<String, Origin>,
) {
    let mut scans = Vec::new();
    for key in keys {
        let qualified = key.into_iter().map(|value| {
            rename(value, |name| {
                Some(column(plan, plan.schema().as_arrow().index_of(name).ok()?))
            })
        });
        down_to_scans(plan, qualified.collect(), &mut scans);
    }
    for table in by_date {
        let own = scans.iter().filter(|(scanned, _)| scanned == table);
        let keys: Vec<_> = own.map(|(_, key)| key.clone()).collect();
        match table.strip_prefix("staging.") {
            // Its ledger is at hand through the typed view, whose columns are others.
            Some(source) => {
                _ = found
                    .entry(format!("{SOURCE_SCHEMA}.{source}"))
                    .or_default()
            }
            None => found
                .entry(table.clone())
                .or_default()
                .0
                .extend(keys.clone()),
        }
        if let Some(model) = earlier.get(table) {
            trace(model, keys, earlier, found);
        }
    }
}

fn rename(value: Expr, other: impl Fn(&str) -> Option<Expr>) -> Expr {
    let renamed = value.clone().transform_up(|part| {
        let other = part.try_as_col().and_then(|column| other(&column.name));
        Ok(other.map_or(Transformed::no(part), Transformed::yes))
    });
    renamed.map_or(value, |renamed| renamed.data)
}

/// Adds each table whose columns alone give `key`, with the expressions over them.
fn down_to_scans(plan: &LogicalPlan, key: Vec<Expr>, scans: &mut Vec<(String, Vec<Expr>)>) {
    let copied = |input: &LogicalPlan, offset: usize| {
        let own = |index: usize| {
            index
                .checked_sub(offset)
                .filter(|own| *own < input.schema().fields().len())
        };
        Vec::from_iter(
            (0..plan.schema().fields().len()).map(|index| Some(column(input, own(index)?))),
        )
    };
    let inputs: Vec<_> = match plan {
        LogicalPlan::TableScan(scan) => {
            let bare = key
                .into_iter()
                .map(|value| rename(value, |name| Some(ident(name))));
            return scans.push((sql::table_name(&scan.table_name), bare.collect()));
        }
        LogicalPlan::Join(join) => (sides(join).into_iter())
            .filter_map(|side| Some((side.rows, copied(side.rows, side.offset?))))
            .collect(),
        LogicalPlan::Window(_) | LogicalPlan::Union(_) => (plan.inputs().into_iter())
            .map(|input| (input, copied(input, 0)))
            .collect(),
        _ => plan.inputs().into_iter().zip(origins(plan)).collect(),
    };
    for (input, origins) in inputs {
        if let Some(key) = key
            .iter()
            .map(|value| beneath(value, plan, &origins))
            .collect()
        {
            down_to_scans(input, key, scans);
        }
    }
}
