//! Step 4: computes what a model's decision calls for, and commits it.

mod compute;
mod sink;

use std::sync::Arc;

use lakewright_lake::Snapshot;
use lakewright_models::{Decision, Work};
use lakewright_runs::TableReport;

pub(crate) use compute::Refresh;
pub(crate) use sink::Sink;

use crate::error::Halt;
use crate::tables::version::Version;
use crate::work::table_report;

impl Refresh<'_> {
    /// The table as it then is, and its entry in the run's report.
    pub async fn run(&self, decision: &Decision) -> Result<(Arc<Snapshot>, TableReport), Halt> {
        let Decision {
            strategy, reason, ..
        } = decision;
        let mut report = table_report(self.model.table.to_string(), *strategy, reason.clone());
        if decision.work == Work::Nothing {
            return Ok((self.table.clone(), report));
        }
        let control = &self.site.control;
        if let Some(notice) = &self.model.notice {
            control.notice(notice.clone());
        }
        let computed = control.unless_cancelled(self.compute(decision, &mut report));
        let (files, state) = computed.await?;
        let version = Version {
            schema: self.model.schema.clone(),
            files,
            state: &state,
            changes_rows: true,
            summary: format!("{strategy}: {reason}"),
        };
        Ok((version.publish(&self.site.draft, self.table).await?, report))
    }
}
