//! Notes which drops left and came, for the models that find their work from those rows.

use lakewright_lake::DataFile;
use lakewright_models::names::typed_view;
use lakewright_models::{Content, Difference, Step};

use super::amendment::Amendment;
use crate::tables::Readers;
use crate::tables::rewrite::files_of;

impl Amendment {
    /// `files` are those of the next version. No row is copied: the files that the table gives up are kept for now.
    pub fn record_history(&mut self, files: &[DataFile], readers: &Readers) {
        let (before, base) = (self.before.clone(), self.base.clone());
        let holding = |drops: &Difference<i64>| {
            [
                files_of(&base.files, &drops.stale),
                files_of(files, &drops.fresh),
            ]
            .concat()
        };

        let read = readers.of(&base.name.to_string());
        let (then, now) = (before.staged_content(), self.ledger.staged_content());
        if then != now {
            let step = step(&then, &now, |drops| (holding(drops), Some(drops.all())));
            self.ledger.staged_history.record(step, read);
        }

        let read = readers.of(&typed_view(&self.source));
        let (then, now) = (before.typed_content(), self.ledger.typed_content());
        if then != now {
            let step = step(&then, &now, |drops| {
                let mut readings = before.files.readings(drops.stale.iter().copied());
                readings.extend(self.ledger.files.readings(drops.fresh.iter().copied()));
                (holding(drops), readings)
            });
            self.ledger.typed_history.record(step, read);
        }
    }
}

/// None if any row may have changed, as when the types did.
fn step<D>(
    then: &Content,
    now: &Content,
    rows: impl FnOnce(&Difference<i64>) -> (Vec<DataFile>, D),
) -> Option<Step<D>> {
    (then.basis == now.basis).then(|| {
        let (files, drops) = rows(&now.slices.drops().since(then.slices.drops()));
        Step {
            from: then.fingerprint(),
            files,
            drops,
        }
    })
}
