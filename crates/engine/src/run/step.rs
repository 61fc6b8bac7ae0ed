//! What the work on every table has in common: a site, a place in the report, and a failure that spares the others.

use std::time::Instant;

use lakewright_lake::Snapshot;
use lakewright_runs::{Strategy, TableReport};

use crate::error::Halt;
use crate::work::Site;

/// Each step spreads its own work over the cores, and holds buffers for it.
pub(super) const STEPS_AT_ONCE: usize = 3;

/// None if the table failed or was skipped.
pub(super) type Outcome<T> = Result<Option<T>, Halt>;

pub(super) struct Step<'a> {
    pub site: Site,
    /// The table as the step found it.
    before: &'a Snapshot,
    started: Instant,
}

impl<'a> Step<'a> {
    pub fn begin(site: Site, before: &'a Snapshot) -> Self {
        site.control.begin_step(&before.name.to_string());
        Self {
            site,
            before,
            started: Instant::now(),
        }
    }

    pub fn report(&self, report: TableReport, after: &Snapshot) {
        self.site.control.report_table(TableReport {
            version: after.version(),
            seconds: self.started.elapsed().as_secs_f64(),
            executors: self.site.executors(),
            ..report
        });
    }

    /// A failure that is the table's own goes in the report, and the run goes on.
    pub async fn end<T>(self, strategy: Strategy, outcome: Result<T, Halt>) -> Outcome<T> {
        self.site.draft.discard().await;
        self.site.control.end_step();
        self.site.control.confine(self.before, strategy, outcome)
    }
}

/// How some steps went. Those that are `done` have committed, even if another halted the pass.
pub(super) struct Ended<T> {
    pub done: Vec<T>,
    pub has_failures: bool,
    /// The first.
    pub halt: Option<Halt>,
}

impl<T> FromIterator<Outcome<T>> for Ended<T> {
    fn from_iter<I: IntoIterator<Item = Outcome<T>>>(outcomes: I) -> Self {
        let mut ended = Self {
            done: Vec::new(),
            has_failures: false,
            halt: None,
        };
        for outcome in outcomes {
            match outcome {
                Ok(Some(done)) => ended.done.push(done),
                Ok(None) => ended.has_failures = true,
                Err(halt) => ended.halt = ended.halt.or(Some(halt)),
            }
        }
        ended
    }
}
