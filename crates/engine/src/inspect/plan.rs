//! What a run would do. It takes the run's own decisions, on files' headers in place of their rows, and writes nothing.

use chrono::NaiveDate;
use lakewright_models::Occasion;
use lakewright_models::names::staging_table;
use lakewright_project::Project;
use lakewright_runs::{DropOutcome, Ingest, RunRequest, Strategy, Trigger};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::leftovers::Leftovers;
use super::request::check_ingest;
use crate::compile::{compile, staged_columns};
use crate::landing::{self, Listing};
use crate::pin::{Pinned, Selection, Settled};
use crate::refresh;
use crate::stage::{Staging, overwrite_of};
use crate::tables::Inputs;
use crate::tables::ledger::Ledger;
use crate::work::{RunControl, Sites};
use crate::{Error, Result};

/// Faults that show only in a file's rows, such as a cut-off archive or ambiguous dates, are not foreseen. Nor is
/// what the changed rows decide: that a rebuild is cheaper, or that a model's result stays the same.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Plan {
    pub drops: Vec<PlannedDrop>,
    pub tables: Vec<PlannedTable>,
    /// Files in the landing zone that belong to no source; the first 100.
    pub unmatched: Vec<String>,
    pub notices: Vec<String>,
    pub schedules: Vec<PlannedSchedule>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct PlannedSchedule {
    /// Such as `schedule`, or `sources.trips.due`.
    pub setting: String,
    pub expression: String,
    /// Its next times, each with its weekday, in its own zone.
    pub next: Vec<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct PlannedDrop {
    pub source: String,
    pub path: String,
    pub outcome: DropOutcome,
    pub partition_date: Option<NaiveDate>,
    pub message: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct PlannedTable {
    pub name: String,
    pub strategy: Strategy,
    pub reason: String,
}

fn check_model_files(project: &Project) -> Result<()> {
    project
        .check_models()
        .map_err(|fault| Error::InvalidProject(fault.to_string()))
}

pub(crate) async fn validate(project: &Project, sites: &Sites) -> Result<()> {
    check_model_files(project)?;
    // A run has built these very models over these very tables.
    if Settled::read(project, &sites.lake).await.is_some() {
        return Ok(());
    }
    let pinned = Pinned::take(project, &sites.lake).await?;
    let compiled = compile(project, &pinned, &staged_columns(project, &pinned)).await?;
    if compiled.iter().any(Result::is_err) {
        let listing = Listing::take(&sites.landing, &[]).await?;
        preview(project, sites, &pinned, &listing, &Ingest::default()).await?;
    }
    Ok(())
}

pub(crate) async fn plan(project: &Project, sites: &Sites, request: &Ingest) -> Result<Plan> {
    check_ingest(project, request)?;
    check_model_files(project)?;
    let pinned = Pinned::take(project, &sites.lake).await?;
    let listing = Listing::take(&sites.landing, &request.paths).await?;
    let leftovers = Leftovers::list(project, &sites.lake).await?;
    if let Some(threat) = leftovers
        .threat(project, &sites.lake, &pinned, &listing)
        .await?
    {
        return Err(Error::InvalidProject(format!(
            "a run would stop, since {threat}"
        )));
    }
    let mut plan = preview(project, sites, &pinned, &listing, request).await?;
    plan.unmatched = landing::unmatched(project, &listing);
    plan.notices.extend(landing::notices(
        project,
        &sites.landing,
        &listing,
        &request.paths,
    ));
    plan.notices.extend(leftovers.notices());
    for (setting, schedule) in project.schedules() {
        plan.notices.extend(schedule.doubt());
        plan.schedules.push(PlannedSchedule {
            setting,
            expression: schedule.to_string(),
            next: schedule.upcoming(),
        });
    }
    Ok(plan)
}

/// Fails if a model would not compile once the waiting files are staged.
async fn preview(
    project: &Project,
    sites: &Sites,
    pinned: &Pinned,
    listing: &Listing,
    request: &Ingest,
) -> Result<Plan> {
    let control = RunControl::new(Uuid::now_v7(), Trigger::Cli);
    let selection = Selection::new(project, &pinned.models, Some(request))?;
    let request = RunRequest::Ingest(request.clone());
    let readers = pinned.readers();
    let staging = Staging {
        request: &request,
        listing,
        patient: false,
        readers: &readers,
    };
    let named = pinned.models.words();
    let (mut plan, mut inputs, mut columns) = (Plan::default(), Inputs::default(), Vec::new());
    for source in &project.sources {
        let table = pinned.table(&staging_table(source));
        if !selection.has(&table.name) {
            columns.push(crate::tables::staging::columns(&table.schema));
            inputs.add_source_as_stored(source, table)?;
            continue;
        }
        table.check_is_ours()?;
        let overwrite = overwrite_of(&table, &*Ledger::of(&table)?);
        plan.notices
            .extend(overwrite.map(|why| format!("{}: {why}", table.name)));
        let mut next = staging
            .preview(source, table.clone(), &sites.local(&control))
            .await?;
        let retyped = next.adopt_types();
        let report = next.table_report(retyped, &named);
        plan.tables.push(PlannedTable {
            name: report.name,
            strategy: report.strategy,
            reason: report.reason,
        });
        plan.drops
            .extend(next.reports().into_iter().map(|drop| PlannedDrop {
                source: drop.source,
                path: drop.path,
                outcome: drop.outcome,
                partition_date: drop.partition_date,
                message: drop.message,
            }));
        columns.push(next.columns(&named));
        next.record_history(&[], &readers);
        inputs.add_source(source, table, next.ledger);
    }

    let refreshed = pinned.models.refreshed_by(&request);
    for (parsed, model) in pinned
        .models
        .0
        .iter()
        .zip(compile(project, pinned, &columns).await?)
    {
        let (name, table) = (parsed.table.to_string(), pinned.table(&parsed.table));
        if !selection.has(&name) {
            model
                .iter()
                .try_for_each(|model| inputs.add_model_as_stored(model, table.clone()))?;
            continue;
        }
        let model = model?;
        if let Some(input) = model
            .inputs
            .iter()
            .find(|input| inputs.get(input).is_none())
        {
            plan.tables.push(PlannedTable {
                name,
                strategy: Strategy::Unchanged,
                reason: selection.why_lacking(input),
            });
            continue;
        }
        let mut decision = inputs.decide(
            &model,
            &table,
            Occasion {
                run: control.id,
                full_refresh: refreshed.contains(&name),
            },
        )?;
        let change = refresh::foreseen_change(&decision, &table);
        (decision.after).record(decision.before.as_deref(), change, readers.of(&name));
        inputs.add_model(table, &decision.after);
        plan.tables.push(PlannedTable {
            name,
            strategy: decision.strategy,
            reason: decision.reason,
        });
        plan.notices.extend(model.notice);
    }
    Ok(plan)
}
