//! What a run would do. It takes the run's own decisions, on files' headers in place of their rows, and writes nothing.

use chrono::NaiveDate;
use lakewright_runs::{DropOutcome, Ingest, RunRequest, Strategy, Trigger};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::landing::{self, LandingFile};
use crate::model::{Inputs, Occasion, decide};
use crate::pinned::Pinned;
use crate::run::full_refreshes;
use crate::staging::{self, Depth, Intake};
use crate::{Engine, Result, RunControl};

/// Faults that show only in a file's rows, such as a cut-off archive or ambiguous dates, are not foreseen.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Plan {
    pub drops: Vec<PlannedDrop>,
    pub tables: Vec<PlannedTable>,
    /// Files in the landing zone that belong to no source; the first 100.
    pub unmatched: Vec<String>,
    pub notices: Vec<String>,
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

impl Engine {
    /// Plans every model, against the columns that are declared, staged, or in the headers of waiting files.
    pub async fn validate(&self) -> Result<()> {
        // A run has built these very models over these very tables.
        if self.settled().await.is_some() {
            return Ok(());
        }
        let pinned = self.pin().await?;
        if self
            .compile(&pinned, &self.staged_columns(&pinned))
            .await?
            .iter()
            .any(Result::is_err)
        {
            self.preview(
                &pinned,
                &landing::list(&self.landing).await?,
                &Ingest::default(),
            )
            .await?;
        }
        Ok(())
    }

    pub async fn plan(&self, request: &Ingest) -> Result<Plan> {
        self.check_ingest(request)?;
        let pinned = self.pin().await?;
        let listing = landing::list(&self.landing).await?;
        let mut plan = self.preview(&pinned, &listing, request).await?;
        plan.unmatched = landing::unmatched(&self.project, &listing);
        plan.notices.extend(self.landing_notices(&listing, request));
        plan.notices.extend(self.leftover_notices().await?);
        Ok(plan)
    }

    /// Fails if a model would not compile once the waiting files are staged.
    pub(crate) async fn preview(
        &self,
        pinned: &Pinned,
        listing: &[LandingFile],
        request: &Ingest,
    ) -> Result<Plan> {
        let (request, control) = (
            RunRequest::Ingest(request.clone()),
            RunControl::new(Uuid::now_v7(), Trigger::Cli),
        );
        let named = pinned.models.words();
        let (mut plan, mut inputs, mut columns) = (Plan::default(), Inputs::default(), Vec::new());
        for source in &self.project.sources {
            let table = pinned.table(&staging::table(source));
            let mut intake = Intake::new(
                self,
                source,
                table.clone(),
                self.local_site(&control),
                Depth::Headers,
            )?;
            intake.follow(&request, listing).await?;
            let retyped = intake.adopt_types();
            let report = intake.table_report(retyped, &named);
            plan.tables.push(PlannedTable {
                name: report.name,
                strategy: report.strategy,
                reason: report.reason,
            });
            plan.drops
                .extend(intake.reports().into_iter().map(|drop| PlannedDrop {
                    source: drop.source,
                    path: drop.path,
                    outcome: drop.outcome,
                    partition_date: drop.partition_date,
                    message: drop.message,
                }));
            columns.push(intake.columns(&named));
            inputs.add_source(source, table, intake.ledger);
        }

        let refreshed = full_refreshes(pinned, &request);
        for model in self.compile(pinned, &columns).await? {
            let model = model?;
            let (name, table) = (model.table.to_string(), pinned.table(&model.table));
            let decision = decide(
                &model,
                &table,
                &inputs,
                Occasion {
                    run: control.id,
                    full_refresh: refreshed.contains(&name),
                },
            )?;
            inputs.add_table(table, decision.after.content());
            plan.tables.push(PlannedTable {
                name,
                strategy: decision.strategy,
                reason: decision.reason,
            });
            plan.notices.extend(model.notice);
        }
        Ok(plan)
    }
}
