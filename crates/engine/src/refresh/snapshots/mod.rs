//! Brings the events of some snapshots up to date, and then the keys that they touch.

mod compare;
mod doubts;

use std::collections::BTreeSet;
use std::sync::Arc;

use chrono::NaiveDate;
use lakewright_lake::{DataFile, Snapshot};
use lakewright_models::{
    Change, Decision, EVENTS, Fingerprint, History, ModelState, Snapshots, Step, Work,
};
use lakewright_sql::wording::count;

pub(crate) use compare::{Comparer, Present};

use super::sink::add;
use super::{Made, Refresh, Tally, rows_in};
use crate::Result;
use crate::tables::Inputs;
use crate::tables::merge::Merging;
use crate::tables::patch::compare::{Log, log_differences};
use crate::tables::rewrite::Destination;
use crate::tables::version::missing_from;

/// A corrected date costs the file that has its events.
const FILE_ROWS: u64 = 1 << 18;

/// The events and the refusals of some dates, in place of any that were stored for them.
struct Renewed {
    dates: BTreeSet<NaiveDate>,
    events: Vec<DataFile>,
    refused: Vec<DataFile>,
    tally: Tally,
}

impl Refresh<'_> {
    pub(super) async fn follow_snapshots(
        &self,
        snapshots: &Snapshots,
        decision: &Decision,
    ) -> Result<Made> {
        let before = decision
            .before
            .as_deref()
            .filter(|_| decision.work != Work::Everything);
        let (old_events, old_refusals) = before.map_or((&[][..], &[][..]), |state| {
            (&state.partials, &state.refused)
        });
        let folder = self.model.table.private_folder().join("events");
        let to = Destination {
            is_partitioned: false,
            ..Destination::new(folder, snapshots.events.clone())
        };
        let (to, [_, refusals]) = (
            to.ending_files_at(Some(FILE_ROWS)),
            self.destinations(&decision.after),
        );

        let renewed = self
            .renew(snapshots, &decision.work, old_events, [&to, &refusals])
            .await?;
        let mut events = to
            .without_dates(self.site, old_events, &renewed.dates)
            .await?;
        events.extend(renewed.events);
        let mut refused = refusals
            .without_dates(self.site, old_refusals, &renewed.dates)
            .await?;
        refused.extend(renewed.refused);
        let changed = match before {
            Some(_) => Some(self.changed_events(snapshots, old_events, &events).await?),
            None => None,
        };
        Merging::CROWDS.apply(self.site, &mut events, &to).await?;

        let mut made = self
            .make_from_events(snapshots, decision, &events, changed)
            .await?;
        (made.state.partials, made.state.refused) = (events, refused);
        made.tally = Tally {
            written: made.tally.written,
            ..renewed.tally
        };
        Ok(made)
    }

    /// A date's events depend on the date before, and through the keys that were spared, on some before that.
    async fn renew(
        &self,
        snapshots: &Snapshots,
        work: &Work,
        stored: &[DataFile],
        to: [&Destination; 2],
    ) -> Result<Renewed> {
        let comparer = Comparer::new(
            self.model,
            snapshots,
            self.inputs,
            self.session,
            self.lake(),
        )?;
        let all = comparer.dates();
        let changed = match work {
            Work::Dates(dates) => dates.all(),
            _ => all.clone(),
        };
        let [mut events, mut refused] = to.map(|to| to.writer(&self.site.draft).mixing_drops());
        let (mut dates, mut tally, mut doubts) = (changed.clone(), Tally::default(), Vec::new());
        let (mut present, mut previous, mut spares_others) = (None, None, false);
        for date in all {
            let follows_a_change = changed
                .range(previous.unwrap_or(NaiveDate::MIN)..=date)
                .next()
                .is_some();
            let previous = previous.replace(date);
            if !(follows_a_change || spares_others) {
                present = None;
                continue;
            }
            if let (None, Some(previous)) = (&present, previous) {
                let (recalled, rows_read) = comparer.recall(previous, stored).await?;
                (present, tally.read) = (Some(recalled), tally.read + rows_read);
            }
            let present = present.get_or_insert_default();
            let compared = comparer.compare(date, present).await?;
            spares_others = present.spared != comparer.spared_on(date, stored).await?;
            dates.insert(date);
            for (writer, batches) in [
                (&mut events, compared.events),
                (&mut refused, compared.refused),
            ] {
                for batch in batches {
                    writer.write(&batch).await?;
                }
            }
            tally.read += compared.rows_read;
            tally.superseded += compared.superseded;
            add(&mut tally.warned, &compared.warned);
            doubts.extend(compared.doubt.map(|why| format!("on {date}, {why}")));
        }

        if let Some(latest) = doubts.last() {
            self.site.control.notice(format!(
                "{}: {} may lack rows, and so deleted no key; {latest}. Correct or retract that file, or wait for a whole one",
                self.model.table,
                count(doubts.len(), "snapshot")
            ));
        }
        let (events, refused) = (events.finish().await?, refused.finish().await?);
        tally.refused = rows_in(&refused);
        Ok(Renewed {
            dates,
            events,
            refused,
            tally,
        })
    }

    /// Files with the events that left and came.
    async fn changed_events(
        &self,
        snapshots: &Snapshots,
        old: &[DataFile],
        new: &[DataFile],
    ) -> Result<Vec<DataFile>> {
        let (left, came) = (missing_from(new, old), missing_from(old, new));
        if left.is_empty() {
            return Ok(came);
        }
        let log = Log::new(&self.site.draft, &self.model.table, &snapshots.events);
        log_differences(self.lake(), &snapshots.events, left, came, &log).await?;
        Ok(match log.finish().await? {
            Change::Known { files, .. } => files,
            Change::None | Change::Unknown => Vec::new(),
        })
    }

    /// Refreshes the table as a model of its own, whose one input is `events`. Without `changed`, it is rebuilt.
    async fn make_from_events(
        &self,
        snapshots: &Snapshots,
        decision: &Decision,
        events: &[DataFile],
        changed: Option<Vec<DataFile>>,
    ) -> Result<Made> {
        let (from, mut history) = (Fingerprint::default(), History::default());
        let work = match changed {
            Some(files) => {
                history.record(
                    Some(Step {
                        from,
                        files,
                        drops: None,
                    }),
                    &[from].into(),
                );
                Work::Changes([(EVENTS.into(), from)].into())
            }
            None => Work::Everything,
        };
        let mut table = Snapshot::absent(self.model.table.clone());
        (table.schema, table.files) = (snapshots.events.clone(), events.to_vec());
        let refresh = Refresh {
            model: &snapshots.table,
            inputs: &Inputs::of_events(table, &history),
            ..*self
        };
        // The refusals are the snapshots' own, and go by date.
        let without_refusals = |state: &ModelState| {
            let mut state = state.clone();
            state.refused.clear();
            Arc::new(state)
        };
        let mut decision = Decision {
            work,
            strategy: decision.strategy,
            reason: String::new(),
            before: decision.before.as_deref().map(without_refusals),
            after: decision.after.clone(),
            is_comparable: decision.is_comparable,
        };
        refresh.make(&mut decision).await
    }
}
