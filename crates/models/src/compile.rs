//! Plans each model against its inputs' schemas. No row is read, so every mistake in a model shows before a run writes.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::datasource::empty::EmptyTable;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Distinct, LogicalPlan};
use datafusion::prelude::{SQLOptions, SessionContext};
use futures::future::OptionFuture;
use lakewright_lake::{DROP, LINE, Layer, PARTITION_DATE, TableName, is_lineage, partition_index};
use lakewright_project::Model;
use lakewright_sql as sql;
use serde::{Deserialize, Serialize};

use crate::analysis::lineage::{self, hidden};
use crate::analysis::method::Method;
use crate::analysis::partials::{self, Partials};
use crate::analysis::partitions::tables_read_by_date;
use crate::analysis::ties;
use crate::analysis::traits::Traits;
use crate::changes::{Tracer, null_of, with_values};
use crate::fingerprint::Fingerprint;
use crate::names::unasked;
use crate::output::{check_named_columns, output};
use crate::parse::Parsed;
use crate::rules::Rules;
use crate::snapshots::{self, Dated, EVENTS, Snapshots};
use crate::state::{ModelState, PartialsBy};
use crate::{Error, Result, versions};

pub struct Compiled {
    pub table: TableName,
    pub schema: SchemaRef,
    pub inputs: BTreeSet<String>,
    /// The columns of `schema`, then hidden ones that `rules` reads.
    pub plan: LogicalPlan,
    /// The same, as a [`Follower`](crate::changes::Follower) takes it.
    pub optimized: LogicalPlan,
    pub rules: Arc<Rules>,
    /// Something in the SQL that is valid, but unlikely to be meant.
    pub notice: Option<String>,
    /// If set, `plan` and `rules` give the rows of a snapshot, and this has the rest.
    pub snapshots: Option<Box<Snapshots>>,
    pub(crate) method: Method,
    /// Set exactly when the method is partial aggregates.
    pub(crate) partials: Option<Partials>,
    pub(crate) definition: Definition,
    has_lineage: bool,
    /// Of its inputs.
    traits: HashMap<String, Traits>,
}

/// Everything about a model that its rows depend on, in parts, so that a rebuild can say which one changed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Definition {
    /// That of the SQL engine. States of the first release have none.
    #[serde(default)]
    pub revision: u32,
    pub sql: Fingerprint,
    pub variables: BTreeMap<String, Fingerprint>,
    pub rules: Fingerprint,
    pub columns: Fingerprint,
    pub method: Fingerprint,
}

impl Compiled {
    pub fn volatile_function(&self) -> Option<&str> {
        match &self.method {
            Method::Volatile { function } => Some(function),
            _ => None,
        }
    }

    /// Whether the models after it can be built on a table with this state, even if that is out of date.
    pub fn is_stored_like(&self, state: &ModelState) -> bool {
        let (own, stored) = (&self.definition, &state.definition);
        (own.revision, own.columns, own.method) == (stored.revision, stored.columns, stored.method)
    }

    /// For each column, those of its inputs that its values are computed from, as `layer.table.column`.
    pub fn column_sources(&self) -> BTreeMap<String, BTreeSet<String>> {
        let names = self
            .plan
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().clone());
        names
            .zip(crate::analysis::columns::sources(&self.plan))
            .collect()
    }

    /// The columns to replace its rows by when these inputs have changed, or why there are none.
    pub fn key(&self, changed: &BTreeSet<String>) -> Result<Vec<usize>, &'static str> {
        let is_eligible = |index: usize| {
            self.schema.fields().get(index).is_some_and(|column| {
                // A refusal is found by its record, which has no lineage, and no NaN.
                let is_in_record = !is_lineage(column.name()) && !column.data_type().is_floating();
                is_in_record || column.name() == PARTITION_DATE || !self.rules.can_refuse()
            })
        };
        let plan = with_values(&self.optimized, null_of);
        Tracer(changed).key(plan.as_ref().unwrap_or(&self.optimized), is_eligible)
    }

    /// The column of the plan that gives a refusal its `partition_date` or its `_drop`, and whether the table has the same.
    pub fn origin_of_refusals(&self, name: &str) -> Option<(usize, bool)> {
        let columns = self.optimized.schema().as_arrow();
        let (own, carried) = (
            self.schema.index_of(name).ok(),
            columns.index_of(&hidden(name)).ok(),
        );
        match (own, carried) {
            (_, carried) if name == DROP => Some((carried?, self.has_lineage)),
            (Some(own), _) => Some((own, partition_index(&self.schema).is_some())),
            (None, carried) => Some((carried?, false)),
        }
    }

    /// A changed row costs its whole file, so a table in which any row may change is cut into about a hundred.
    pub(crate) fn file_rows(&self, input_rows: u64) -> Option<u64> {
        const FILES: u64 = 128;
        const FEWEST_ROWS: u64 = 1 << 16;
        if self.snapshots.is_some() {
            return Some(2 * FEWEST_ROWS);
        }
        let is_joined = self.inputs.iter().any(|input| !self.method.follows(input));
        (is_joined && self.key(&self.inputs).is_ok()).then(|| (input_rows / FILES).max(FEWEST_ROWS))
    }

    /// How its aggregation is split in a table that has this state, if it is.
    pub fn partials(&self, state: &ModelState) -> Result<Option<Partials>> {
        match &state.partials_by {
            PartialsBy::Table(table) => {
                partials::split_by(table, &self.plan, &|table| self.traits_of(table))
            }
            PartialsBy::Method => Ok(self.partials.clone()),
            PartialsBy::Nothing => Ok(None),
        }
    }

    /// The table by whose drops a rebuild might keep partial states, where the method does not settle that.
    ///
    /// It is the largest, since a change to a joined table costs the drops that have its matches.
    pub fn driver(&self, rows: impl Fn(&str) -> u64) -> Option<String> {
        let with_drops = self
            .inputs
            .iter()
            .filter(|table| self.traits_of(table).has_lineage);
        let largest = with_drops.max_by_key(|table| rows(table))?;
        let is_better = match &self.method {
            Method::Unsliced => true,
            Method::PartialAggregates { driver, .. } => rows(largest) > 2 * rows(driver),
            _ => false,
        };
        is_better.then(|| largest.clone())
    }

    /// Whether it can do without partial states, and still follow any change by key.
    pub fn states_are_optional(&self) -> bool {
        self.partials.is_none() && self.key(&self.inputs).is_ok()
    }

    fn traits_of(&self, table: &str) -> Traits {
        self.traits.get(table).copied().unwrap_or_default()
    }
}

impl Partials {
    /// The columns to replace the states by. `plan` is the optimised `states`.
    pub fn key(
        &self,
        plan: &LogicalPlan,
        changed: &BTreeSet<String>,
        by_drop_alone: bool,
    ) -> Result<Vec<usize>, &'static str> {
        let is_drop = |index: usize| self.schema.field(index).name() == DROP;
        let by_drop = by_drop_alone.then(|| Tracer(changed).key(plan, is_drop).ok());
        (by_drop.flatten()).map_or_else(|| Tracer(changed).key(plan, |_| true), Ok)
    }
}

/// Knows the tables so far. Give it the sources, then the models in order.
pub struct Compiler {
    session: SessionContext,
    traits: HashMap<String, Traits>,
    dated: BTreeMap<String, Dated>,
}

impl Compiler {
    pub fn new(session: SessionContext) -> Self {
        Self {
            session,
            traits: HashMap::new(),
            dated: BTreeMap::new(),
        }
    }

    /// Declares a staging table or a typed view.
    pub fn add_staged(&mut self, name: String, schema: SchemaRef) -> Result<()> {
        self.declare(name, schema, Traits::STAGED)
    }

    fn declare(&mut self, name: String, schema: SchemaRef, traits: Traits) -> Result<()> {
        sql::register(&self.session, &name, Arc::new(EmptyTable::new(schema)))?;
        self.traits.insert(name, traits);
        Ok(())
    }

    pub async fn compile(&mut self, parsed: &Parsed) -> Result<Compiled> {
        if let Some(fault) = &parsed.fault {
            return Err(fault.clone());
        }
        let (compiled, traits, by_date) = self.plan(parsed).await.map_err(|mut error| {
            if let Error::Refused(refusal) = &mut error
                && refusal.message.contains("No field named")
                && parsed.inputs.iter().any(|input| input.starts_with("source."))
            {
                refusal.message += " A column that no file has yet must be declared under [sources.NAME.columns] in lakewright.toml.";
            }
            error.in_model(&parsed.model)
        })?;
        self.declare(parsed.table.to_string(), compiled.schema.clone(), traits)?;
        self.dated.insert(
            parsed.table.to_string(),
            (compiled.optimized.clone(), by_date),
        );
        Ok(compiled)
    }

    async fn plan(&self, parsed: &Parsed) -> Result<(Compiled, Traits, BTreeSet<String>)> {
        let session = self.session.state();
        let traits = |table: &str| self.traits.get(table).copied().unwrap_or_default();
        let written = sql::plan(&session, parsed.statement.clone(), unasked).await?;
        SQLOptions::new()
            .with_allow_ddl(false)
            .with_allow_dml(false)
            .verify_plan(&written)?;
        let written = ties::settle(written, &traits)?;
        let written = coerced(without_final_sort(written)?, &session)?;

        let carried = lineage::carry(&written, &traits)?;
        let row_by_row_over = carried
            .as_ref()
            .and_then(|carried| carried.row_by_row_over.clone());
        // A ranking or a top ten in `business` is read by people, and has only the columns that its author chose.
        let settings = &parsed.model.versioning;
        let spans_dates = settings.history || settings.snapshots;
        let has_lineage = carried.is_some()
            && (row_by_row_over.is_some() || parsed.table.layer == Layer::Common || spans_dates);
        let one_per_line = carried.as_ref().is_some_and(|carried| carried.one_per_line);
        let (rows, columns) = output(&written, carried, has_lineage, &parsed.model)?;
        let has_lineage = has_lineage && !spans_dates;
        let schema = versions::table_schema(&parsed.model, &columns, &rows)?;
        check_named_columns(&parsed.model, &columns, &schema)?;
        let kept = if settings.snapshots {
            &columns
        } else {
            &schema
        };
        let mut referred = Vec::new();
        for (check, query) in parsed.model.checks.iter().zip(parsed.references.clone()) {
            let keys =
                OptionFuture::from(query.map(|query| sql::plan(&session, query, unasked))).await;
            referred.push(
                keys.transpose()
                    .map_err(|refusal| Error::from(refusal).in_check(&check.name))?,
            );
        }
        let (rules, plan) = Rules::plan(
            parsed,
            &columns,
            kept,
            (rows, referred),
            one_per_line,
            &session,
        )?;
        let plan = coerced(plan, &session)?;

        let dated = parsed
            .inputs
            .iter()
            .filter(|input| traits(input).by_date)
            .cloned()
            .collect();
        let optimized = sql::rehearse(&session, &plan).await?;
        let mut by_date = tables_read_by_date(&optimized, dated)?;
        if lakewright_lake::partition_index(kept).is_none() {
            by_date.clear();
        }
        let read_by_date = by_date.clone();
        let has_unique_key = !parsed.model.unique_key.is_empty();
        let can_drive = |table: &String| {
            traits(table).by_drop && sql::scans_of(&plan, table).is_ok_and(|scans| scans == 1)
        };
        let mut partials = None;
        let volatile = sql::volatile_function(&parsed.statement, &session)
            .or_else(|| sql::volatile_function(&parsed.checks, &session))
            .or_else(|| sql::volatile_function(&parsed.delete_when, &session));
        let method = if let Some(function) = volatile {
            Method::Volatile { function }
        } else if let Some(driver) =
            row_by_row_over.filter(|driver| !has_unique_key && can_drive(driver))
        {
            Method::PerDrop {
                by_date: if by_date.contains(&driver) {
                    by_date
                } else {
                    BTreeSet::new()
                },
                driver,
            }
        } else if by_date.len() <= 1
            && !settings.snapshots
            && let Some(split) = partials::split_by_first_table(&plan, &traits)?
                .filter(|split| can_drive(&split.driver))
        {
            let driver = partials.insert(split).driver.clone();
            Method::PartialAggregates {
                by_date: by_date.contains(&driver),
                driver,
            }
        } else if !by_date.is_empty() {
            Method::PerPartition { by_date }
        } else {
            Method::Unsliced
        };

        let Model {
            checks,
            unique_key,
            not_null,
            ..
        } = &parsed.model;
        let definition = Definition {
            revision: sql::REVISION,
            sql: parsed.sql,
            variables: parsed.variables.clone(),
            rules: Fingerprint::of(&(checks, unique_key, not_null, settings)),
            columns: Fingerprint::of(&schema),
            method: Fingerprint::of(&(&method, partials.as_ref().map(|partials| &partials.schema))),
        };
        let offered = Traits {
            has_lineage,
            one_per_line,
            by_drop: matches!(method, Method::PerDrop { .. }),
            by_date: method.keeps_dates_apart() && !settings.snapshots,
        };
        let notice = distinct_over_lines(&written)?.then(|| {
            format!("{}: DISTINCT or UNION sees `{LINE}`, so it finds no two rows equal. List the columns, or use unique_key", parsed.model.file)
        });
        let (table, inputs, rules) = (parsed.table.clone(), parsed.inputs.clone(), Arc::new(rules));
        let mut compiled = Compiled {
            table,
            schema,
            inputs,
            plan,
            optimized,
            rules,
            notice,
            snapshots: None,
            method,
            partials,
            definition,
            has_lineage,
            traits: (parsed.inputs.iter())
                .map(|input| (input.clone(), traits(input)))
                .collect(),
        };
        if settings.snapshots {
            self.add_snapshots(parsed, &columns, &mut compiled).await?;
        }
        Ok((compiled, offered, read_by_date))
    }

    async fn add_snapshots(
        &self,
        parsed: &Parsed,
        columns: &SchemaRef,
        model: &mut Compiled,
    ) -> Result<()> {
        let Method::PerPartition { by_date } = &mut model.method else {
            return Err(Error::Failed(
                "snapshots needs rows that depend only on their own `partition_date`. Read a source, or a model that keeps \
                 dates apart, put `partition_date` in each grouping and window, and do without now() and random()"
                    .into(),
            ));
        };
        let (key, session) = (parsed.model.unique_key.clone(), self.session.state());
        let origins = snapshots::trace_origins(
            &(model.optimized.clone(), by_date.clone()),
            &key,
            &self.dated,
        );
        // What they refuse bears on the table as their rows do.
        by_date.extend(origins.keys().cloned());
        model.inputs.extend(origins.keys().cloned());

        let events = snapshots::events_schema(columns);
        let plan = coerced(
            snapshots::plan_over_events(parsed, &events, &model.schema, &session)?,
            &session,
        )?;
        let table = Compiled {
            table: model.table.clone(),
            schema: model.schema.clone(),
            inputs: [EVENTS.into()].into(),
            optimized: sql::rehearse(&session, &plan).await?,
            plan,
            rules: Arc::new(Rules::of_versions(model.table.to_string(), &model.schema)),
            notice: None,
            snapshots: None,
            method: Method::Unsliced,
            partials: None,
            definition: model.definition.clone(),
            has_lineage: false,
            traits: HashMap::new(),
        };
        model.snapshots = Some(Box::new(Snapshots {
            events,
            key,
            origins,
            table,
        }));
        Ok(())
    }
}

/// With implicit casts made explicit, so that the plan's schema has the types that its rows will.
fn coerced(plan: LogicalPlan, session: &SessionState) -> Result<LogicalPlan> {
    Ok(session
        .analyzer()
        .execute_and_check(plan, session.config_options(), |_, _| {})?)
}

/// A table has no order, so an `ORDER BY` without `LIMIT` at the very end is work for nothing.
fn without_final_sort(plan: LogicalPlan) -> Result<LogicalPlan> {
    use datafusion::common::tree_node::TreeNode;
    let plan = plan.transform_down(|node| {
        Ok(match node {
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => Transformed::new(
                Arc::unwrap_or_clone(sort.input),
                true,
                TreeNodeRecursion::Stop,
            ),
            projection @ LogicalPlan::Projection(_) => Transformed::no(projection),
            other => Transformed::new(other, false, TreeNodeRecursion::Stop),
        })
    })?;
    Ok(plan.data)
}

fn distinct_over_lines(plan: &LogicalPlan) -> Result<bool> {
    let mut found = false;
    plan.apply_with_subqueries(|node| {
        found |= matches!(node, LogicalPlan::Distinct(Distinct::All(input)) if input.schema().has_column_with_unqualified_name(LINE));
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}
