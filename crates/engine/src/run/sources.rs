//! Stages the sources side by side.

use futures::{FutureExt, StreamExt, stream};
use lakewright_models::names::staging_table;
use lakewright_project::{Location, Source};
use lakewright_runs::{Strategy, Trigger};

use super::Run;
use super::step::{Ended, STEPS_AT_ONCE, Step};
use crate::landing::Listing;
use crate::pin::{Pinned, Selection};
use crate::stage::{Staged, Staging};

/// Many steps cannot fill the cores alone: they unpack one gzip file, or wait for the store. Each runs to its end
/// whatever becomes of the others, so that none is dropped between its commit and its report.
pub(super) async fn stage_all<'a>(
    run: Run<'a>,
    pinned: &Pinned,
    listing: &Listing,
    selection: &Selection,
) -> Ended<(&'a Source, Staged)> {
    let staging = Staging {
        request: run.request,
        listing,
        readers: &pinned.readers(),
        patient: run.control.trigger == Trigger::Cron
            && matches!(run.project.landing, Location::Folder(_)),
    };
    let named = &pinned.models.words();
    let stage = |source: &'a Source| async move {
        let table = pinned.table(&staging_table(source));
        let step = Step::begin(run.site()?, &table);
        let outcome = staging.run(source, table.clone(), named, &step.site).await;
        let outcome = outcome.map(|mut staged| {
            for report in staged.reports.drain(..) {
                step.report(report, &staged.table);
            }
            (source, staged)
        });
        step.end(Strategy::PerDrop, outcome).await
    };
    let steps = run
        .project
        .sources
        .iter()
        .filter(|source| selection.has(&staging_table(source)))
        .map(|source| stage(source).boxed());
    let outcomes = stream::iter(Vec::from_iter(steps)).buffer_unordered(STEPS_AT_ONCE);
    outcomes.collect::<Vec<_>>().await.into_iter().collect()
}
