//! Decides how much of a model to compute. A pure function of its definition, its stored state and its inputs' content.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::NaiveDate;
use lakewright_lake::{DataFile, Snapshot};
use lakewright_runs::Strategy;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::compile::Definition;
use super::method::Method;
use super::{Compiled, Inputs};
use crate::Result;
use crate::content::{Content, Difference, DropSlice, Slices};
use crate::fingerprint::Fingerprint;
use crate::publish::TableState;
use crate::report::NO_INPUT_CHANGED;
use crate::wording::count;

/// What a model's table was built from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ModelState {
    definition: Definition,
    inputs: BTreeMap<String, InputState>,
    /// The last run that rebuilt the table for no reason that the above shows. Models downstream must then follow.
    forced_by: Option<Uuid>,
    slices: Slices,
    /// To notice when another tool has added or deleted rows.
    pub rows: u64,
    /// Files of `system.quarantine` with the rows that the rules refused.
    pub refused: Vec<DataFile>,
    /// Files of partial aggregates, in the table's private folder.
    pub partials: Vec<DataFile>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct InputState {
    /// The Delta version that was read. For the record only: compaction changes it and leaves the rows alone.
    version: Option<u64>,
    basis: Fingerprint,
    /// Of its slices, if the model needs the input whole.
    whole: Option<Fingerprint>,
}

impl ModelState {
    pub fn content(&self) -> Content {
        let inputs: Vec<_> = self
            .inputs
            .iter()
            .map(|(name, input)| (name, input.basis, input.whole))
            .collect();
        Content {
            basis: Fingerprint::of(&(&self.definition, inputs, self.forced_by)),
            slices: self.slices.clone(),
        }
    }

    pub(super) fn drops(&self) -> BTreeSet<i64> {
        self.slices.drops().keys().copied().collect()
    }
}

impl TableState for ModelState {
    fn attachments(&self) -> impl Iterator<Item = &DataFile> {
        self.refused.iter().chain(&self.partials)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Occasion {
    pub run: Uuid,
    pub full_refresh: bool,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Work {
    Nothing,
    Everything,
    Drops {
        drops: Difference<i64>,
        /// The dates that those drops have, or had.
        dates: BTreeSet<NaiveDate>,
    },
    Dates(Difference<NaiveDate>),
}

pub(crate) struct Decision {
    pub work: Work,
    pub strategy: Strategy,
    pub reason: String,
    pub before: Option<Arc<ModelState>>,
    /// The state once the work is done, but for its files and row count.
    pub after: ModelState,
}

/// Every input of the model must be among `inputs`.
pub(crate) fn decide(
    model: &Compiled,
    table: &Snapshot,
    inputs: &Inputs,
    occasion: Occasion,
) -> Result<Decision> {
    let before = table.state::<ModelState>()?;
    let mut after = wanted_state(model, inputs);
    after.forced_by = before.as_ref().and_then(|before| before.forced_by);

    let forced = before
        .as_ref()
        .and_then(|before| forced_rebuild(model, table, before, occasion));
    if forced.is_some()
        || (before.is_none() && (occasion.full_refresh || model.volatile_function().is_some()))
    {
        after.forced_by = Some(occasion.run);
    }
    let rebuild = |reason| (Work::Everything, Strategy::Full, reason);
    let (work, strategy, reason) = match &before {
        None => rebuild("the table is new".into()),
        Some(before) => match changed_basis(model, before, &after).or(forced) {
            Some(reason) => rebuild(reason),
            None => changed_slices(model, &before.slices, &after.slices),
        },
    };
    Ok(Decision {
        work,
        strategy,
        reason,
        before,
        after,
    })
}

fn wanted_state(model: &Compiled, all_inputs: &Inputs) -> ModelState {
    let inputs: BTreeMap<_, _> = model
        .inputs
        .iter()
        .filter_map(|name| Some((name, all_inputs.get(name)?)))
        .collect();
    let dates_of = |tables: &BTreeSet<String>, except: Option<&String>| {
        let mut stamps = BTreeMap::<NaiveDate, Vec<_>>::new();
        for name in tables.iter().filter(|name| Some(*name) != except) {
            for (date, stamp) in inputs[name].content.slices.dates() {
                stamps.entry(date).or_default().push((name.clone(), stamp));
            }
        }
        stamps
            .into_iter()
            .map(|(date, stamps)| (date, Fingerprint::of(&stamps)))
            .collect::<BTreeMap<_, _>>()
    };
    let slices = match &model.method {
        Method::PerDrop { driver, by_date } if by_date.len() > 1 => {
            // A drop's rows also depend on what the tables joined by date hold for its date.
            let joined = dates_of(by_date, Some(driver));
            let restamp = |(id, DropSlice(date, stamp)): (&i64, &DropSlice)| {
                (
                    *id,
                    DropSlice(*date, Fingerprint::of(&(stamp, joined.get(date)))),
                )
            };
            Slices::Drops(
                inputs[driver]
                    .content
                    .slices
                    .drops()
                    .iter()
                    .map(restamp)
                    .collect(),
            )
        }
        Method::PerDrop { driver, .. } | Method::PartialAggregates { driver, .. } => {
            inputs[driver].content.slices.clone()
        }
        Method::PerPartition { by_date } => Slices::Dates(dates_of(by_date, None)),
        Method::Full { .. } | Method::Volatile { .. } => Slices::Whole,
    };
    let states = inputs.iter().map(|(name, input)| {
        let whole = (!model.method.follows(name)).then(|| Fingerprint::of(&input.content.slices));
        (
            (*name).clone(),
            InputState {
                version: input.snapshot.version(),
                basis: input.content.basis,
                whole,
            },
        )
    });
    let definition = model.definition.clone();
    ModelState {
        definition,
        inputs: states.collect(),
        forced_by: None,
        slices,
        rows: 0,
        refused: Vec::new(),
        partials: Vec::new(),
    }
}

fn forced_rebuild(
    model: &Compiled,
    table: &Snapshot,
    before: &ModelState,
    occasion: Occasion,
) -> Option<String> {
    if table.rows() != before.rows
        || (table.schema != model.schema && before.definition == model.definition)
    {
        return Some("another tool changed the table".into());
    }
    // A run that has to start over does not repeat what it already forced.
    if before.forced_by == Some(occasion.run) {
        return None;
    }
    match model.volatile_function() {
        _ if occasion.full_refresh => Some("a full refresh was asked for".into()),
        Some(function) => Some(format!("{function}() can give another result each time")),
        None => None,
    }
}

fn changed_basis(model: &Compiled, before: &ModelState, after: &ModelState) -> Option<String> {
    let (old, new) = (&before.definition, &after.definition);
    if old.sql != new.sql {
        return Some("its SQL changed".into());
    }
    if old.rules != new.rules {
        return Some("its checks changed".into());
    }
    if let Some((name, _)) = new
        .variables
        .iter()
        .find(|(name, value)| old.variables.get(*name) != Some(value))
    {
        return Some(format!("the variable {name} changed"));
    }
    for (name, now) in &after.inputs {
        let then = before.inputs.get(name);
        let has_same_basis = then.is_some_and(|then| then.basis == now.basis);
        if has_same_basis && then.is_some_and(|then| then.whole == now.whole) {
            continue;
        }
        return Some(match &model.method {
            _ if !has_same_basis && name.starts_with("source.") => {
                format!("the types of {name} changed")
            }
            _ if !has_same_basis => format!("{name} was rebuilt"),
            Method::Full { because } => format!("{name} changed, and {because}"),
            _ => format!("{name} changed, and any row may be joined to it"),
        });
    }
    (old != new).then(|| {
        if old.columns != new.columns {
            "its columns changed"
        } else {
            "its inputs are now stored another way"
        }
        .into()
    })
}

fn changed_slices(model: &Compiled, before: &Slices, after: &Slices) -> (Work, Strategy, String) {
    if before == after {
        return (Work::Nothing, Strategy::Unchanged, NO_INPUT_CHANGED.into());
    }
    if let Method::PerPartition { .. } = model.method {
        let dates = Difference::between(&before.dates(), &after.dates());
        let reason = match Vec::from_iter(dates.all()).as_slice() {
            [date] => format!("partition_date {date} changed"),
            all => format!("{} changed", count(all.len(), "date")),
        };
        return (Work::Dates(dates), Strategy::PerPartition, reason);
    }

    let drops = Difference::between(before.drops(), after.drops());
    let stale_dates = drops.stale.iter().map(|id| before.drops()[id].0);
    let dates = stale_dates
        .chain(drops.fresh.iter().map(|id| after.drops()[id].0))
        .collect();
    let changed = drops.stale.intersection(&drops.fresh).count();
    let tallies = [
        (drops.fresh.len() - changed, "new drop"),
        (changed, "changed drop"),
        (drops.stale.len() - changed, "withdrawn drop"),
    ];
    let tallies: Vec<_> = tallies
        .into_iter()
        .filter(|(number, _)| *number > 0)
        .map(|(number, noun)| count(number, noun))
        .collect();
    let strategy = if model.partials.is_some() {
        Strategy::PartialAggregates
    } else {
        Strategy::PerDrop
    };
    (Work::Drops { drops, dates }, strategy, tallies.join(", "))
}
