//! Turns an intake into the staging table's next version.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use indexmap::IndexSet;
use lakewright_lake::DataFile;
use lakewright_runs::{DropOutcome, Strategy, TableReport, Warning};

use super::typing::{TypedDrops, Untyped, type_drops};
use super::{Intake, Ledger};
use crate::publish::Version;
use crate::report::{NO_FILE_CHANGED, table_report};
use crate::rewrite::Destination;
use crate::view::View;
use crate::wording::count;
use crate::{Result, quarantine};

pub(crate) struct Staged<'a> {
    /// None if nothing changed.
    pub version: Option<Version<'a, Ledger>>,
    /// The staging table's, and the typed view's if typing refused anything.
    pub tables: Vec<TableReport>,
    pub holds_a_file: bool,
}

impl Intake {
    /// The columns of the live drops, those that the table has first.
    ///
    /// A column leaves with the last drop that had it, unless it is among the `named` words of the project's SQL:
    /// taking it away would break that model, and so keep the very rows that were withdrawn in it.
    pub fn columns(&self, named: &HashSet<String>) -> Vec<String> {
        let headers: BTreeSet<_> = self.ledger.live().map(|(_, drop)| drop.header).collect();
        let live: IndexSet<_> = headers
            .into_iter()
            .flat_map(|header| self.ledger.headers[header].iter().cloned())
            .collect();
        let mut columns: IndexSet<_> = super::columns(&self.base.schema).into_iter().collect();
        columns.retain(|column| live.contains(column) || named.contains(column));
        columns.extend(live);
        columns.into_iter().collect()
    }

    /// Forgets how drops were typed if the source's types have changed, and says whether they have.
    pub fn adopt_types(&mut self) -> bool {
        let types = View::fingerprint(&self.source);
        if self.ledger.types == types {
            return false;
        }
        self.ledger.types = types;
        self.ledger.invalid.clear();
        self.ledger
            .paths
            .values_mut()
            .flat_map(|entry| &mut entry.live)
            .for_each(|drop| drop.typing = None);
        true
    }

    /// The staging table's entry in a run or a plan, as far as it is known before typing.
    pub fn table_report(&self, retyped: bool, named: &HashSet<String>) -> TableReport {
        let reports = self.reports();
        let tally = |outcome: &DropOutcome| {
            let files = reports
                .iter()
                .filter(|report| report.outcome == *outcome && *outcome != DropOutcome::Failed)
                .count();
            (files > 0).then(|| format!("{} {outcome}", count(files, "file")))
        };
        let files: Vec<_> = DropOutcome::ALL.iter().filter_map(tally).collect();
        let (strategy, reason) = match () {
            () if !files.is_empty() => (Strategy::PerDrop, files.join(", ")),
            () if self.base.version().is_none() => (Strategy::Full, "the table is new".into()),
            () if retyped => (
                Strategy::Full,
                "the source's types changed, so its rows were checked again".into(),
            ),
            () if self.ledger.paths != self.before.paths => {
                (Strategy::PerDrop, "only the ledger changed".into())
            }
            () if self.columns(named) != super::columns(&self.base.schema) => {
                (Strategy::PerDrop, "a column that no file has left".into())
            }
            () => (Strategy::Unchanged, NO_FILE_CHANGED.into()),
        };
        let rows = |files: &[DataFile]| files.iter().map(|file| file.rows).sum::<u64>();
        let (rows_written, rows_quarantined) = (rows(&self.staged), rows(&self.malformed));
        let report = table_report(self.base.name.to_string(), strategy, reason);
        TableReport {
            rows_read: rows_written + rows_quarantined,
            rows_written,
            rows_quarantined,
            ..report
        }
    }

    /// Writes what is left to write: files without the drops that are gone, and the refusals of typing.
    pub async fn finish(&mut self, named: &HashSet<String>) -> Result<Staged<'_>> {
        let retyped = self.adopt_types();
        let report = self.table_report(retyped, named);
        if report.strategy == Strategy::Unchanged {
            return Ok(Staged {
                version: None,
                tables: vec![report],
                holds_a_file: false,
            });
        }

        let (held, refusals) = (self.before.live_ids(), quarantine::destination());
        let columns = self.columns(named);
        let staging = Destination {
            folder: self.base.name.folder(),
            schema: super::schema(&columns),
        };
        let mut files = staging
            .without(&self.site, &self.base.files, &self.gone, &held)
            .await?;
        files.append(&mut self.staged);
        self.ledger.malformed = refusals
            .without(&self.site, &self.ledger.malformed, &self.gone, &held)
            .await?;
        self.ledger.malformed.append(&mut self.malformed);
        self.ledger.invalid = refusals
            .without(&self.site, &self.ledger.invalid, &self.gone, &held)
            .await?;

        let untyped = self.ledger.live().filter(|(_, drop)| drop.typing.is_none());
        let untyped = untyped
            .map(|(_, drop)| {
                let (detected, finding) = (drop.detected.clone(), self.findings.remove(&drop.id));
                (drop.id, Untyped { detected, finding })
            })
            .collect();
        let typed = type_drops(
            &self.site,
            View::new(&self.source, &columns),
            &files,
            untyped,
        )
        .await?;
        let holds_a_file = typed.drops.values().any(|typing| typing.held.is_some());
        let view_report = self.record_typing(typed);

        let summary = report.reason.clone();
        let version = Version {
            schema: staging.schema,
            files,
            state: &self.ledger,
            changes_rows: true,
            summary,
        };
        Ok(Staged {
            version: Some(version),
            tables: [Some(report), view_report].into_iter().flatten().collect(),
            holds_a_file,
        })
    }

    fn record_typing(
        &mut self,
        TypedDrops { mut drops, refused }: TypedDrops,
    ) -> Option<TableReport> {
        let was_held: BTreeSet<_> = self
            .before
            .live()
            .filter(|(_, drop)| drop.held().is_some())
            .map(|(_, drop)| drop.id)
            .collect();
        let reason = format!("{} typed", count(drops.len(), "drop"));
        let mut report = table_report(
            format!("source.{}", self.source.name),
            Strategy::PerDrop,
            reason,
        );
        let mut nulled = BTreeMap::<String, u64>::new();
        for (path, entry) in &mut self.ledger.paths {
            for drop in &mut entry.live {
                let Some(typing) = drops.remove(&drop.id) else {
                    continue;
                };
                if typing.held.is_some() {
                    self.touched.entry(path.clone()).or_default();
                } else {
                    report.rows_read += drop.rows;
                    report.rows_quarantined += typing.invalid;
                    if was_held.contains(&drop.id) {
                        self.touched
                            .entry(path.clone())
                            .or_insert(Some("its notation is settled, so its rows go on"));
                    }
                }
                for warning in &typing.nulled {
                    *nulled.entry(warning.rule.clone()).or_default() += warning.rows;
                }
                drop.typing = Some(typing);
            }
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
