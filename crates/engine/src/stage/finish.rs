//! Turns an amendment into the staging table's next version.

use std::collections::{BTreeMap, HashSet};

use lakewright_decode::Detected;
use lakewright_runs::{Strategy, TableReport, Warning};
use lakewright_sql::wording::count;
use uuid::Uuid;

use super::amendment::Amendment;
use super::gates::Barred;
use super::report::RETYPED_BY_UPGRADE;
use super::typing::{TypedDrops, Untyped, type_drops};
use crate::Result;
use crate::tables::ledger::{Ledger, Typing};
use crate::tables::merge::Merging;
use crate::tables::rewrite::Destination;
use crate::tables::version::Version;
use crate::tables::view::View;
use crate::tables::{Readers, quarantine, staging};
use crate::work::{Site, table_report};

pub(super) struct Finished<'a> {
    /// None if nothing changed.
    pub version: Option<Version<'a, Ledger>>,
    /// The staging table's, and the typed view's if typing refused anything.
    pub tables: Vec<TableReport>,
    pub holds_a_file: bool,
    /// If there are any, the amendment has to be made again without them.
    pub barred: Barred,
}

impl Amendment {
    /// Writes what is left to write: files without the drops that are gone, and the refusals of typing.
    pub(super) async fn finish(
        &mut self,
        site: &Site,
        named: &HashSet<String>,
        readers: &Readers,
    ) -> Result<Finished<'_>> {
        let retyped = self.adopt_types();
        let columns = self.columns(named);
        let staging = Destination::new(self.base.name.folder(), staging::schema(&columns));
        self.keep_erased_out(site, &staging).await?;
        let report = self.table_report(retyped, named);
        if report.strategy == Strategy::Unchanged {
            return Ok(Finished {
                version: None,
                tables: vec![report],
                holds_a_file: false,
                barred: Barred::new(),
            });
        }

        if self.before.is_typed_by_earlier_release() && report.reason != RETYPED_BY_UPGRADE {
            (site.control).notice(format!("{}: {RETYPED_BY_UPGRADE}", self.base.name));
        }

        let (held, refusals) = (
            self.before.files.slices().clone(),
            quarantine::destination(),
        );
        let mut files = staging
            .without(site, &self.base.files, &self.gone, &held)
            .await?;
        // Before the commit, so that the log never has them, and no model opens them one by one.
        Merging::CROWDS
            .apply(site, &mut self.staged, &staging)
            .await?;
        Merging::CROWDS
            .apply(site, &mut self.malformed, &refusals)
            .await?;
        files.append(&mut self.staged);
        self.ledger.malformed = refusals
            .without(site, &self.ledger.malformed, &self.gone, &held)
            .await?;
        self.ledger.malformed.append(&mut self.malformed);
        self.ledger.invalid = refusals
            .without(site, &self.ledger.invalid, &self.gone, &held)
            .await?;

        let untyped = (self.ledger.files.untyped())
            .map(|drop| {
                let (detected, finding) = (
                    Detected::clone(&drop.detected),
                    self.findings.remove(&drop.id),
                );
                (drop.id, Untyped { detected, finding })
            })
            .collect();
        let mut typed =
            type_drops(site, View::new(&self.source, &columns), &files, untyped).await?;
        let holds_a_file = (typed.drops.iter()).any(|(id, typing)| self.is_news(*id, typing));
        let first_faults = std::mem::take(&mut typed.first_faults);
        let view_report = self.record_typing(typed);
        self.hide_erased_in(&Vec::from_iter(self.touched.keys().cloned()));
        self.check_new_types(&first_faults)?;
        let barred = self.barred_files(site.control.id, &first_faults);
        self.record_history(&files, readers);
        for file in self.touches.drain(..) {
            self.ledger
                .files
                .edit_entry(&file.path, |entry| entry.stamp = Some(file.stamp()));
        }
        if self.ledger.files != self.before.files {
            self.ledger.revision = Uuid::new_v4();
        }

        let summary = report.reason.clone();
        let version = Version {
            schema: staging.schema,
            files,
            state: &self.ledger,
            changes_rows: true,
            summary,
        };
        Ok(Finished {
            version: Some(version),
            tables: [Some(report), view_report].into_iter().flatten().collect(),
            holds_a_file,
            barred,
        })
    }

    /// Whether the drop is held, and the run is to say so. An upgrade does not report again what was waiting before it.
    fn is_news(&self, id: i64, typing: &Typing) -> bool {
        typing.held.is_some() && !(self.before.is_typed_by_earlier_release() && self.was_held(id))
    }

    pub(super) fn was_held(&self, id: i64) -> bool {
        (self.before.files.drop(id)).is_some_and(|(_, drop)| drop.held().is_some())
    }

    fn record_typing(
        &mut self,
        TypedDrops { drops, refused, .. }: TypedDrops,
    ) -> Option<TableReport> {
        let reason = format!("{} typed", count(drops.len(), "drop"));
        let mut report = table_report(
            format!("source.{}", self.source.name),
            Strategy::PerDrop,
            reason,
        );
        let mut nulled = BTreeMap::<String, u64>::new();
        for (id, typing) in drops {
            let (was_held, is_news) = (self.was_held(id), self.is_news(id, &typing));
            self.ledger.files.edit_drop(id, |path, drop| {
                if is_news {
                    self.touched.entry(path.into()).or_default();
                } else if typing.held.is_none() {
                    report.rows_read += drop.rows;
                    report.rows_quarantined += typing.invalid;
                    if was_held {
                        self.touched
                            .entry(path.into())
                            .or_insert(Some("its notation is settled, so its rows go on"));
                    }
                }
                for warning in &typing.nulled {
                    *nulled.entry(warning.rule.clone()).or_default() += warning.rows;
                }
                drop.typing = Some(typing);
            });
        }
        self.ledger.invalid.extend(refused);
        report.rows_written = report.rows_read - report.rows_quarantined;
        report.warnings = nulled
            .into_iter()
            .map(|(rule, rows)| Warning { rule, rows })
            .collect();
        (report.rows_quarantined > 0 || !report.warnings.is_empty()).then_some(report)
    }
}
