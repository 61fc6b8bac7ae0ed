//! One source's next version, in the making. Nothing of it counts until it is published.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use indexmap::IndexSet;
use lakewright_lake::{DataFile, Snapshot};
use lakewright_project::Source;

use super::load::Unreadable;
use super::survey::Finding;
use crate::Result;
use crate::landing::{KnownHashes, LandingFile};
use crate::tables::ledger::Ledger;
use crate::tables::staging;
use crate::tables::view::View;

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
