//! One source's next version, in the making. Nothing of it counts until it is published.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use arrow::array::RecordBatch;
use indexmap::IndexSet;
use lakewright_lake::{DataFile, Snapshot};
use lakewright_project::Source;

use super::load::Unreadable;
use super::survey::Finding;
use crate::Result;
use crate::landing::{KnownHashes, LandingFile};
use crate::tables::ledger::{Ledger, StagedDrop};
use crate::tables::rewrite::{Destination, files_of, of_drops};
use crate::tables::view::View;
use crate::tables::{quarantine, staging};
use crate::work::Site;

pub(crate) struct Amendment {
    pub(super) source: Source,
    pub(super) base: Arc<Snapshot>,
    pub(super) before: Arc<Ledger>,
    pub ledger: Ledger,
    /// The drops whose rows leave the files of `base`.
    pub(super) gone: BTreeSet<i64>,
    pub(super) staged: Vec<DataFile>,
    pub(super) malformed: Vec<DataFile>,
    /// For the drops whose notation was settled while they were staged.
    pub(super) findings: BTreeMap<i64, Finding>,
    /// The paths acted on, each with a remark of the occasion.
    pub(super) touched: BTreeMap<String, Option<&'static str>>,
    /// The files to report as failed.
    pub(super) unreadable: BTreeMap<String, Unreadable>,
    /// Whether a file of the source was not looked at, or could not be read.
    pub(super) leaves_a_file: bool,
    /// Files that have the bytes that the ledger says, in a version that it has not seen.
    pub(super) touches: Vec<LandingFile>,
    /// None unless it was needed.
    pub(super) known: Option<KnownHashes>,
    /// For each change of columns from one file to the next, a sentence about the first file that made it.
    pub(super) drifts: BTreeMap<[usize; 2], String>,
    /// For the run's report, once the amendment is committed.
    pub(super) notices: Vec<String>,
    /// What it does to the table, where no file's outcome says that.
    pub(super) reason: Option<String>,
}

impl Amendment {
    /// One that changes nothing yet.
    pub(super) fn new(source: &Source, base: Arc<Snapshot>) -> Result<Self> {
        let before = Ledger::of(&base)?;
        Ok(Self {
            source: source.clone(),
            base,
            ledger: Ledger::clone(&before),
            before,
            gone: BTreeSet::new(),
            staged: Vec::new(),
            malformed: Vec::new(),
            findings: BTreeMap::new(),
            touched: BTreeMap::new(),
            unreadable: BTreeMap::new(),
            leaves_a_file: true,
            touches: Vec::new(),
            known: None,
            drifts: BTreeMap::new(),
            notices: Vec::new(),
            reason: None,
        })
    }

    /// The columns of the live drops, those that the table has first.
    ///
    /// A column leaves with the last drop that had it, unless it is among the `named` words of the project's SQL:
    /// taking it away would break that model, and so keep the very rows that were withdrawn in it.
    pub fn columns(&self, named: &HashSet<String>) -> Vec<String> {
        let live: IndexSet<_> = (self.ledger.files.headers())
            .flat_map(|header| self.ledger.headers[header].iter().cloned())
            .collect();
        let mut columns: IndexSet<_> = staging::columns(&self.base.schema).into_iter().collect();
        columns.retain(|column| live.contains(column) || named.contains(column));
        columns.extend(live);
        columns.into_iter().collect()
    }

    /// Has the drop typed again, in the notation that it has. Its rows alone may no longer show that one.
    pub(super) fn retype(&mut self, id: i64) {
        let is_current = (self.ledger.types, self.ledger.typed_by)
            == (View::fingerprint(&self.source), lakewright_values::REVISION);
        let view = View::new(&self.source, &[]);
        self.ledger.files.edit_drop(id, |_, drop| {
            if let Some(typing) = drop
                .typing
                .take()
                .filter(|typing| is_current && typing.held.is_none())
            {
                let finding = Finding::Settled {
                    is_clean: typing.invalid == 0 && typing.nulled.is_empty(),
                    spans: view.integer_columns().cloned().zip(typing.bounds).collect(),
                    notation: typing.notation,
                };
                self.findings.insert(id, finding);
            }
        });
    }

    /// Takes live drops out of the table, and stages what `edit` makes of their rows and their malformed records.
    pub(super) async fn restage(
        &mut self,
        site: &Site,
        ids: &BTreeSet<i64>,
        edit: impl Fn(RecordBatch) -> Result<RecordBatch> + Sync,
    ) -> Result<()> {
        let edit = |rows| edit(of_drops(rows, |id| ids.contains(&id))?);
        let (rows, malformed) = (
            files_of(&self.base.files, ids),
            files_of(&self.before.malformed, ids),
        );
        self.staged.extend(
            Destination::table(&self.base)
                .edited(&site.draft, &rows, &edit)
                .await?,
        );
        self.malformed.extend(
            quarantine::destination()
                .edited(&site.draft, &malformed, &edit)
                .await?,
        );
        self.gone.extend(ids);
        ids.iter().for_each(|id| self.retype(*id));
        Ok(())
    }

    /// Where the rows and the malformed records of these retracted drops are kept.
    pub(super) fn aside(&self, drops: &[StagedDrop]) -> [Destination; 2] {
        let columns = drops
            .iter()
            .flat_map(|drop| self.ledger.headers[drop.header].iter().cloned());
        let columns = Vec::from_iter(IndexSet::<String>::from_iter(columns));
        let folder = self.base.name.private_folder().join("retracted");
        [
            Destination::new(folder.clone(), staging::schema(&columns)),
            Destination {
                folder,
                ..quarantine::destination()
            },
        ]
    }

    /// Forgets how drops were typed if the source's types have changed, and says whether they have.
    pub fn adopt_types(&mut self) -> bool {
        let types = View::fingerprint(&self.source);
        if (self.ledger.types, self.ledger.typed_by) == (types, lakewright_values::REVISION) {
            return false;
        }
        self.ledger.types = types;
        self.ledger.typed_by = lakewright_values::REVISION;
        self.ledger.invalid.clear();
        for (_, drop) in self.ledger.files.clone().live() {
            self.ledger
                .files
                .edit_drop(drop.id, |_, drop| drop.typing = None);
        }
        true
    }
}
