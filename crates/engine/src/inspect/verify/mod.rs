//! Checks the lake against the promises, by reading it all. Writes nothing.

mod digest;

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{Int64Type, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{SessionContext, ident};
use futures::TryStreamExt;
use lakewright_lake::{DROP, DataFile, LINE, Lake, Snapshot};
use lakewright_models::names::{staging_table, typed_view};
use lakewright_models::{Compiled, Occasion, Part, Work};
use lakewright_project::{Project, Source};
use lakewright_runs::Ingest;
use lakewright_sql::wording::count;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use uuid::Uuid;

use super::difference::{Terms, compare, scan};
use super::recompute::{Computed, recompute};
use crate::compile::{compile, staged_columns};
use crate::pin::{Pinned, Selection};
use crate::stage::overwrite_of;
use crate::tables::ledger::Ledger;
use crate::tables::version::same_files;
use crate::tables::view::View;
use crate::tables::{Inputs, StoredTable, drops_table, quarantine};
use crate::{Error, Result, mirror};
use digest::Digest;

#[derive(Debug, Serialize, ToSchema)]
pub struct Verification {
    pub ok: bool,
    pub tables: Vec<TableVerdict>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct TableVerdict {
    pub name: String,
    pub rows: u64,
    pub problems: Vec<String>,
    /// What could not be checked, and why.
    pub note: Option<String>,
}

const BEHIND: &str = "Run `lakewright run`";

pub(crate) async fn verify(
    project: &Project,
    lake: &Lake,
    request: &Ingest,
) -> Result<Verification> {
    Selection::check(project, request)?;
    let pinned = Pinned::take(project, lake).await?;
    let selection = Selection::new(project, &pinned.models, Some(request))?;
    let mut audit = Audit {
        project,
        lake,
        pinned: &pinned,
        inputs: Inputs::default(),
        verdicts: Vec::new(),
    };
    for source in &project.sources {
        let table = pinned.table(&staging_table(source));
        if !selection.has(&table.name) {
            audit.inputs.add_source_as_stored(source, table)?;
            continue;
        }
        let problems = audit.source(source, &table).await;
        audit.record(&table, problems, None);
    }
    for (parsed, model) in pinned
        .models
        .0
        .iter()
        .zip(compile(project, &pinned, &staged_columns(project, &pinned)).await?)
    {
        let table = pinned.table(&parsed.table);
        if !selection.has(&table.name) {
            model
                .iter()
                .try_for_each(|model| audit.inputs.add_model_as_stored(model, table.clone()))?;
            continue;
        }
        if let Some(input) = parsed
            .inputs
            .iter()
            .find(|input| audit.inputs.get(input).is_none())
        {
            // An input that is selected has that problem itself.
            let problems =
                Vec::from_iter((!selection.has(input)).then(|| selection.why_lacking(input)));
            audit.record(
                &table,
                Ok(problems),
                Some(format!("not checked, because {input} is not up to date")),
            );
            continue;
        }
        let model = model?;
        let note = model
            .volatile_function()
            .map(|function| format!("values not compared, because {function}() varies"));
        let problems = audit.model(&model, &table).await;
        audit.record(&table, problems, note);
    }

    let drops = pinned.table(&drops_table());
    let problems = audit.drops(&drops).await;
    audit.record(&drops, problems, None);
    let refusals = pinned.table(&quarantine::table());
    let is_current = same_files(&refusals.files, &mirror::refusal_files(project, &pinned)?);
    audit.record(
        &refusals,
        Ok(Vec::from_iter((!is_current).then(|| {
            format!("it does not have the tables' refused rows. {BEHIND}")
        }))),
        None,
    );

    let tables = audit.verdicts;
    Ok(Verification {
        ok: tables.iter().all(|table| table.problems.is_empty()),
        tables,
    })
}

struct Audit<'a> {
    project: &'a Project,
    lake: &'a Lake,
    pinned: &'a Pinned,
    /// The tables found to be up to date.
    inputs: Inputs,
    verdicts: Vec<TableVerdict>,
}

impl Audit<'_> {
    fn record(&mut self, table: &Snapshot, problems: Result<Vec<String>>, note: Option<String>) {
        let problems = match problems {
            _ if let Err(error) = table.check_is_ours() => vec![error.to_string()],
            _ if table.version().is_none() => vec![format!("it does not exist. {BEHIND}")],
            Ok(problems) => problems,
            Err(error) => vec![format!("it could not be checked: {error}")],
        };
        self.verdicts.push(TableVerdict {
            name: table.name.to_string(),
            rows: table.rows(),
            problems,
            note,
        });
    }

    fn session(&self) -> &SessionContext {
        &self.pinned.session
    }

    /// Each live drop's records are staged or quarantined, once, and so are its staged rows after typing.
    async fn source(&mut self, source: &Source, table: &Arc<Snapshot>) -> Result<Vec<String>> {
        let ledger = Ledger::of(table)?;
        if ledger.types != View::fingerprint(source) {
            return Ok(vec![format!(
                "the source's types changed since the last run. {BEHIND}"
            )]);
        }
        if ledger.is_typed_by_earlier_release() {
            return Ok(vec![format!(
                "another release of Lakewright typed it, and may have read its values otherwise. {BEHIND}"
            )]);
        }
        self.inputs
            .add_source(source, table.clone(), Ledger::clone(&ledger));
        let view = self
            .inputs
            .get(&typed_view(source))
            .ok_or(Error::Cancelled)?
            .rows(self.lake, &Part::All)
            .0;

        let mut staged = self
            .lines_by_drop(Arc::new(StoredTable::whole(table)), LINE)
            .await?;
        let malformed = self
            .lines_by_drop(refusals(ledger.malformed.clone()), "line")
            .await?;
        let invalid = self
            .lines_by_drop(refusals(ledger.invalid.clone()), "line")
            .await?;
        let typed = self.lines_by_drop(view, LINE).await?;

        let mut problems = Vec::from_iter(overwrite_of(table, &ledger));
        for (path, drop) in ledger.files.live() {
            let of =
                |tallies: &BTreeMap<i64, Lines>| tallies.get(&drop.id).copied().unwrap_or_default();
            let rows = staged.remove(&drop.id).unwrap_or_default();
            if rows.count != drop.rows {
                problems.push(format!(
                    "{path} was loaded with {}, but the table has {}",
                    count(drop.rows, "row"),
                    rows.count
                ));
            }
            if of(&malformed).count != drop.malformed {
                problems.push(format!(
                    "{path} had {}, but the quarantine has {}",
                    count(drop.malformed, "malformed record"),
                    of(&malformed).count
                ));
            }
            if drop.held().is_none() && of(&typed).plus(of(&invalid)) != rows {
                problems.push(format!("the rows of {path} that are typed and those that are quarantined do not add up to those staged"));
            }
        }
        problems.extend(staged.iter().map(|(id, rows)| {
            format!(
                "it has {} of drop {id}, which is not live",
                count(rows.count, "row")
            )
        }));
        Ok(problems)
    }

    async fn lines_by_drop(
        &self,
        table: Arc<dyn TableProvider>,
        line: &str,
    ) -> Result<BTreeMap<i64, Lines>> {
        let plan = LogicalPlanBuilder::from(scan(table)?)
            .project([ident(DROP), ident(line)])?
            .build()?;
        let mut tallies = BTreeMap::<i64, Lines>::new();
        let mut batches = self.stream(&plan).await?;
        while let Some(batch) = batches.try_next().await? {
            for (drop, line) in batch
                .column(0)
                .as_primitive::<Int64Type>()
                .iter()
                .zip(batch.column(1).as_primitive::<Int64Type>())
            {
                let tally = tallies.entry(drop.unwrap_or_default()).or_default();
                *tally = tally.plus(Lines {
                    count: 1,
                    sum: line.unwrap_or_default().into(),
                });
            }
        }
        Ok(tallies)
    }

    async fn model(&mut self, model: &Compiled, table: &Arc<Snapshot>) -> Result<Vec<String>> {
        let mut decision = self.inputs.decide(
            model,
            table,
            Occasion {
                run: Uuid::nil(),
                full_refresh: false,
            },
        )?;
        if let Some(before) = decision
            .before
            .take()
            .filter(|_| model.volatile_function().is_some())
        {
            self.inputs.add_model(table.clone(), &before);
            return Ok(Vec::new());
        }
        if decision.work != Work::Nothing {
            return Ok(vec![format!(
                "it is not up to date: {}. {BEHIND}",
                decision.reason
            )]);
        }
        self.inputs.add_model(table.clone(), &decision.after);

        let (mut kept, mut refused) = (
            Digest::new(&model.schema)?,
            Digest::new(&refusal_identity())?,
        );
        let add = |rows| match rows {
            Computed::Kept(rows) => kept.add(&rows),
            Computed::Refused(rows) => refused.add(&rows),
        };
        let passing = recompute(model, &self.inputs, (self.session(), self.lake), add).await?;

        const REMEDY: &str = "Run `lakewright run --full-refresh`";
        let mut problems = Vec::new();
        let stored = scan(Arc::new(StoredTable::whole(table)))?;
        if self.digest(&stored, &model.schema).await? != kept {
            let difference = compare(
                self.session(),
                [stored, passing],
                &model.schema,
                Terms::default(),
            )
            .await?;
            let show = |row: Option<Value>| {
                row.map_or("no row".into(), |row| {
                    String::from_iter(row.to_string().chars().take(400))
                })
            };
            if !difference.examples.is_empty() {
                let has = difference
                    .examples
                    .iter()
                    .find_map(|row| row.before.clone());
                let gives = difference.examples.iter().find_map(|row| row.after.clone());
                problems.push(format!(
                    "it differs from its SQL: it has {} where the SQL gives {}. {REMEDY}",
                    show(has),
                    show(gives)
                ));
            }
        }
        if self
            .digest(
                &scan(refusals(quarantine::files_of(table)?))?,
                &refusal_identity(),
            )
            .await?
            != refused
        {
            problems.push(format!(
                "its rows in system.quarantine are not those that its checks refuse. {REMEDY}"
            ));
        }
        Ok(problems)
    }

    async fn drops(&self, table: &Snapshot) -> Result<Vec<String>> {
        let schema = mirror::drops_schema();
        let mut ledger = Digest::new(&schema)?;
        let ledgers = mirror::ledgers(self.project, self.pinned)?;
        mirror::batches(&Vec::from_iter(ledgers.items()))
            .try_for_each(|batch| ledger.add(&batch?))?;
        let is_current = self
            .digest(&scan(Arc::new(StoredTable::whole(table)))?, &schema)
            .await?
            == ledger;
        Ok(Vec::from_iter((!is_current).then(|| {
            format!("it differs from the sources' ledgers. {BEHIND}")
        })))
    }

    async fn digest(&self, plan: &LogicalPlan, schema: &SchemaRef) -> Result<Digest> {
        let mut digest = Digest::new(schema)?;
        let mut batches = self.stream(plan).await?;
        while let Some(batch) = batches.try_next().await? {
            digest.add(&batch)?;
        }
        Ok(digest)
    }

    async fn stream(
        &self,
        plan: &LogicalPlan,
    ) -> Result<datafusion::execution::SendableRecordBatchStream> {
        Ok(lakewright_sql::stream(self.session(), plan).await?)
    }
}

/// Enough about a set of line numbers to notice one that is missing, or there twice in another's place.
#[derive(Clone, Copy, Default, PartialEq)]
struct Lines {
    count: u64,
    sum: i128,
}

impl Lines {
    fn plus(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
        }
    }
}

fn refusals(files: Vec<DataFile>) -> Arc<dyn TableProvider> {
    Arc::new(StoredTable::new(quarantine::destination().schema, files))
}

/// A refusal without its `record`, whose doubles can differ in their last digit from one computation to the next.
fn refusal_identity() -> SchemaRef {
    let schema = quarantine::destination().schema;
    Arc::new(arrow::datatypes::Schema::new(
        schema
            .fields()
            .iter()
            .filter(|field| field.name() != "record")
            .cloned()
            .collect::<Vec<_>>(),
    ))
}
