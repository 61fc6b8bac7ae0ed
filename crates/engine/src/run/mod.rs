//! A run: pin, compile, stage each source, refresh each model, mirror, tidy up. A table's rows change in one commit.

mod models;
mod removal;
mod sources;
mod start;
mod step;

use std::sync::Arc;

use lakewright_models::Compiled;
use lakewright_models::names::staging_table;
use lakewright_project::Project;
use lakewright_runs::{Report, RunRequest, RunStatus, Strategy, TableReport, TableStatus};

use start::Start;
use step::Ended;

use crate::compile::{compile, staged_columns};
use crate::error::Halt;
use crate::inspect::standing::out_of_date;
use crate::landing;
use crate::mirror::{Refusals, ledgers, mirror};
use crate::pin::Settled;
use crate::tables::Inputs;
use crate::upkeep::{self, Upkeep};
use crate::work::{Retries, RunControl, Site, Sites, has_trouble, table_report};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub project: &'a Arc<Project>,
    pub sites: &'a Sites,
    pub request: &'a RunRequest,
    pub control: &'a RunControl,
}

impl<'a> Run<'a> {
    pub async fn carry_out(self) -> (RunStatus, Report) {
        let mut retries = Retries::default();
        let mut holds_a_file = false;
        let outcome = loop {
            let halt = match self.pass(&mut holds_a_file).await {
                Ok(()) => break Ok(()),
                Err(halt) => halt,
            };
            if let Err(error) = self
                .control
                .unless_cancelled(retries.wait_after(halt))
                .await
            {
                break Err(error);
            }
        };

        let mut report = self.control.report();
        let status = match outcome {
            Ok(()) if holds_a_file || has_trouble(&report) => RunStatus::Partial,
            Ok(()) => RunStatus::Succeeded,
            Err(Error::Cancelled) => RunStatus::Cancelled,
            Err(error) => {
                self.control.status().met_an_outage = matches!(error, Error::Storage(_));
                report.error = Some(error.to_string());
                RunStatus::Failed
            }
        };
        (status, report)
    }

    /// One attempt, from one set of pinned versions.
    async fn pass(self, holds_a_file: &mut bool) -> Result<(), Halt> {
        let Self {
            project, control, ..
        } = self;
        control.begin_pass(project.sources.len() + project.models.len() + 1);
        let Some(mut start) = control.unless_cancelled(start::start(self)).await? else {
            return Ok(());
        };
        upkeep::migrate(self.upkeep(), &mut start.pinned).await?;
        let outcome = self.update_tables(&mut start, holds_a_file).await;
        let Start {
            mut pinned,
            listing,
            compiled,
            ..
        } = start;
        control.sort_report(&pinned.step_order(project));

        let mut is_mirrored = false;
        // After a cancellation too, so that the ledger and the quarantine show what did get committed.
        if let Ok(_) | Err(Halt::Error(Error::Cancelled)) = outcome {
            control.begin_step("system");
            is_mirrored = mirror(project, &self.site()?, &mut pinned, Refusals::MayDiffer).await?;
        }
        let left = outcome?;
        let stopped = ledgers(project, &pinned)?.stopped_files(&listing);
        control.status().stopped_files = Some(stopped.clone());
        if let RunRequest::Erase { .. } = self.request {
            return Ok(removal::finish_erasure(self, &pinned).await?);
        }
        if self.request.selective().is_some() {
            let behind = Vec::from_iter(out_of_date(project, &pinned, &compiled));
            if !behind.is_empty() {
                control.notice(format!("Left out of date: {}", behind.join(", ")));
            }
        }
        upkeep::tidy(self.upkeep(), &mut pinned).await;
        if left == Left::Nothing && is_mirrored && listing.is_whole {
            Settled::note(project, &self.sites.lake, &pinned, &listing, stopped).await;
        }
        Ok(())
    }

    async fn update_tables(self, start: &mut Start, holds_a_file: &mut bool) -> Result<Left, Halt> {
        let Start {
            pinned,
            listing,
            compiled,
            selection,
            doomed,
            spares_models,
        } = start;
        let columns = staged_columns(self.project, pinned);
        let sources: Ended<_> = sources::stage_all(self, pinned, listing, selection).await;
        for (file, fault) in &self.project.unusable_models {
            self.control.report_table(TableReport {
                status: TableStatus::Failed,
                error: Some(fault.to_string()),
                ..table_report(
                    file.clone(),
                    Strategy::Unchanged,
                    "it is not taken for a model".into(),
                )
            });
        }
        let mut leaves_work = sources.has_failures
            || !self.project.unusable_models.is_empty()
            || self.request.selective().is_some();
        let (mut inputs, mut departures) = (Inputs::default(), Vec::new());
        for (source, staged) in sources.done {
            leaves_work |= staged.leaves_a_file;
            *holds_a_file |= staged.holds_a_file;
            departures.extend(staged.departures);
            pinned.advance(staged.table.clone());
            inputs.add_source(source, staged.table, staged.ledger);
        }
        sources.halt.map_or(Ok(()), Err)?;
        for source in self
            .project
            .sources
            .iter()
            .filter(|source| !selection.has(&staging_table(source)))
        {
            inputs.add_source_as_stored(source, pinned.table(&staging_table(source)))?;
        }
        removal::remove_tables(self, pinned, doomed).await?;
        if *spares_models {
            return Ok(Left::Work);
        }
        // A file that leaves could come back just as it was listed, and would then have to leave again.
        leaves_work |= !departures.is_empty();
        let landing = &self.sites.landing;
        leaves_work |=
            !landing::clear(self.project, landing, listing, departures, self.control).await?;

        let new_columns = staged_columns(self.project, pinned);
        if new_columns != columns {
            *compiled = compile(self.project, pinned, &new_columns).await?;
        }
        let models = models::refresh_all(self, pinned, compiled, inputs, selection).await;
        models
            .done
            .into_iter()
            .for_each(|table| pinned.advance(table));
        models.halt.map_or(Ok(()), Err)?;

        let is_volatile = |model: &Compiled| model.volatile_function().is_some();
        leaves_work |= models.has_failures || compiled.iter().flatten().any(is_volatile);
        Ok(if leaves_work {
            Left::Work
        } else {
            Left::Nothing
        })
    }

    fn upkeep(self) -> Upkeep<'a> {
        Upkeep {
            project: self.project,
            sites: self.sites,
            control: self.control,
        }
    }

    fn site(self) -> Result<Site> {
        self.sites.open(self.project, self.control)
    }
}

/// What the next run finds to do, if nothing changes before it.
#[derive(PartialEq)]
enum Left {
    Nothing,
    Work,
}
