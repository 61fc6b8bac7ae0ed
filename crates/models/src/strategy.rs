//! Decides how much of a model to compute. A pure function of its definition, its stored state and its inputs' content.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use lakewright_runs::Strategy;
use lakewright_sql::wording::count;
use uuid::Uuid;

use crate::analysis::method::Method;
use crate::compile::Compiled;
use crate::content::{Content, Difference, Slices};
use crate::fingerprint::Fingerprint;
use crate::parse::TODAY;
use crate::state::{InputState, ModelState, PartialsBy};
use crate::work::Work;

/// The reason for leaving a model unchanged.
pub const NO_INPUT_CHANGED: &str = "no input changed";

/// A model's table, as the lake has it.
pub struct Stored {
    pub state: Arc<ModelState>,
    pub schema: SchemaRef,
    pub rows: u64,
    /// Whether the log shows that another tool has changed its rows.
    pub is_overwritten: bool,
}

impl Stored {
    fn has_own_rows(&self) -> bool {
        !self.is_overwritten && self.rows == self.state.rows
    }
}

/// A table that a model reads, as it is now.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub version: Option<u64>,
    pub content: &'a Content,
    pub rows: u64,
    pub edition: Fingerprint,
    /// The editions that its history reaches back to.
    pub history: &'a [Fingerprint],
    /// Of a source, the dates that have a file which was rejected or held.
    pub incomplete: &'a [NaiveDate],
}

#[derive(Clone, Copy)]
pub struct Occasion {
    pub run: Uuid,
    pub full_refresh: bool,
}

pub struct Decision {
    pub work: Work,
    pub strategy: Strategy,
    pub reason: String,
    pub before: Option<Arc<ModelState>>,
    /// The state once the work is done, but for its files, its row count and the change to its rows.
    pub after: ModelState,
    /// Whether the stored rows are what `before` says, and can be compared with the new ones.
    pub is_comparable: bool,
}

/// `inputs` must know every input of the model. `stored` is None if its table does not exist.
pub fn decide<'a>(
    model: &Compiled,
    stored: Option<Stored>,
    inputs: impl Fn(&str) -> Option<Input<'a>>,
    occasion: Occasion,
) -> Decision {
    let before = stored.as_ref().map(|stored| stored.state.clone());
    let mut after = wanted_state(model, before.as_deref(), &inputs);
    let is_comparable = !occasion.full_refresh
        && (stored.as_ref())
            .is_some_and(|table| table.has_own_rows() && table.schema == model.schema);

    let forced = stored.and_then(|stored| forced_rebuild(model, &stored, occasion));
    if forced.is_some()
        || (before.is_none() && (occasion.full_refresh || model.volatile_function().is_some()))
    {
        after.forced_by = Some(occasion.run);
    }
    let (work, strategy, reason) = match &before {
        None => rebuild("the table is new".into()),
        Some(before) => match changed_definition(before, &after).or(forced) {
            Some(reason) => rebuild(reason),
            None => changed_inputs(model, before, &after, &inputs),
        },
    };
    match &before {
        Some(before) if work == Work::Nothing => after = ModelState::clone(before),
        _ => {
            let read: Vec<_> = after.editions_read().collect();
            let earlier = before.as_ref().map(|before| before.edition());
            after.edition = Some(Fingerprint::of(&(occasion.run, earlier, read)));
        }
    }
    Decision {
        work,
        strategy,
        reason,
        before,
        after,
        is_comparable,
    }
}

/// The work, and how a run names and explains it.
type Course = (Work, Strategy, String);

fn rebuild(reason: String) -> Course {
    (Work::Everything, Strategy::Full, reason)
}

fn wanted_state<'a>(
    model: &Compiled,
    before: Option<&ModelState>,
    all_inputs: impl Fn(&str) -> Option<Input<'a>>,
) -> ModelState {
    let inputs: BTreeMap<_, _> = model
        .inputs
        .iter()
        .filter_map(|name| Some((name, all_inputs(name)?)))
        .collect();
    let dates_of = |tables: &BTreeSet<String>, except: Option<&String>| {
        let mut stamps = BTreeMap::<NaiveDate, Vec<_>>::new();
        for name in tables.iter().filter(|name| Some(*name) != except) {
            for date in inputs[name]
                .incomplete
                .iter()
                .filter(|_| model.snapshots.is_some())
            {
                stamps
                    .entry(*date)
                    .or_default()
                    .push((name.clone(), Fingerprint::default()));
            }
            for (date, stamp) in inputs[name].content.slices.dates() {
                stamps
                    .entry(*date)
                    .or_default()
                    .push((name.clone(), *stamp));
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
            let like = before
                .map_or(&Slices::Whole, |before| &before.slices)
                .drops();
            Slices::Drops(inputs[driver].content.slices.drops().joined(&joined, like))
        }
        Method::PerDrop { driver, .. } | Method::PartialAggregates { driver, .. } => {
            inputs[driver].content.slices.clone()
        }
        Method::PerPartition { by_date } => {
            Slices::Dates(dates_of(by_date, None).into_iter().collect())
        }
        Method::Unsliced | Method::Volatile { .. } => Slices::Whole,
    };
    let states = inputs.iter().map(|(name, input)| {
        let is_sliced = model.method.follows(name);
        let (version, edition) = (input.version, Some(input.edition));
        let state = match before.and_then(|before| before.inputs.get(*name)) {
            // Its old content names the same rows, and keeps the model's own from changing.
            Some(then) if then.edition == edition && !is_sliced && then.whole.is_some() => {
                InputState { version, ..*then }
            }
            _ => InputState {
                version,
                basis: input.content.basis,
                whole: (!is_sliced).then(|| input.content.slices.fingerprint()),
                edition,
            },
        };
        ((*name).clone(), state)
    });
    ModelState {
        definition: model.definition.clone(),
        inputs: states.collect(),
        forced_by: before.and_then(|before| before.forced_by),
        slices,
        rows: 0,
        refused: Vec::new(),
        partials: Vec::new(),
        subtotals: BTreeMap::new(),
        partials_by: before
            .map(|before| before.partials_by.clone())
            .unwrap_or_default(),
        file_rows: model.file_rows(inputs.values().map(|input| input.rows).sum()),
        subqueries: before.and_then(|before| before.subqueries),
        edition: None,
        history: before
            .map(|before| before.history.clone())
            .unwrap_or_default(),
    }
}

fn forced_rebuild(model: &Compiled, table: &Stored, occasion: Occasion) -> Option<String> {
    let before = &table.state;
    if !table.has_own_rows()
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

fn changed_definition(before: &ModelState, after: &ModelState) -> Option<String> {
    let (old, new) = (&before.definition, &after.definition);
    if old.revision != new.revision {
        return Some(
            "another release of Lakewright built it, and may have computed its SQL otherwise"
                .into(),
        );
    }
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
        return Some(match name.as_str() {
            TODAY => "it reads current_date, and the day changed".into(),
            name => format!("the variable {name} changed"),
        });
    }
    for (name, now) in &after.inputs {
        let then = before.inputs.get(name);
        if name.starts_with("source.") && then.is_none_or(|then| then.basis != now.basis) {
            return Some(format!("the types of {name} changed"));
        }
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

/// Slices cost the least to find, so the inputs' histories are read only for a change that slices do not bound.
fn changed_inputs<'a>(
    model: &Compiled,
    before: &ModelState,
    after: &ModelState,
    inputs: impl Fn(&str) -> Option<Input<'a>>,
) -> Course {
    let pairs = after.inputs.iter();
    let pairs = pairs.map(|(name, now)| (name, before.inputs.get(name), now));
    let changed =
        pairs.filter(|(_, then, now)| then.is_none_or(|then| then.edition != now.edition));
    let changed: Vec<_> = changed.collect();
    let has_same_basis = before.basis() == after.basis();
    // A refused row or a rejected file changes what a snapshot deletes, and no edition.
    let has_same_rows = changed.is_empty() && model.snapshots.is_none();
    if has_same_rows || (has_same_basis && before.slices == after.slices) {
        return (Work::Nothing, Strategy::Unchanged, NO_INPUT_CHANGED.into());
    }
    if has_same_basis && before.partials_by == PartialsBy::Method {
        return changed_slices(model, &before.slices, &after.slices);
    }

    if model.snapshots.is_some() {
        return rebuild("a table that bears on every snapshot changed".into());
    }
    let names: BTreeSet<_> = changed.iter().map(|(name, ..)| (*name).clone()).collect();
    let reason = format!(
        "{} changed",
        Vec::from_iter(names.iter().cloned()).join(", ")
    );
    let has_states = match before.partials_by {
        PartialsBy::Method => model.partials.is_some(),
        PartialsBy::Table(_) => true,
        PartialsBy::Nothing => false,
    };
    if !has_states && let Err(obstacle) = model.key(&names) {
        return rebuild(format!("{reason}, and {obstacle}"));
    }
    let mut since = BTreeMap::new();
    for (name, then, _) in changed {
        let reaches =
            |edition: &_| inputs(name).is_some_and(|input| input.history.contains(edition));
        match then.and_then(|then| then.edition).filter(reaches) {
            Some(edition) => since.insert(name.clone(), edition),
            None => {
                return rebuild(format!(
                    "{name} was rebuilt, or has changed too often since"
                ));
            }
        };
    }
    let strategy = match has_states {
        true => Strategy::PartialAggregates,
        false => Strategy::PerKey,
    };
    (Work::Changes(since), strategy, reason)
}

fn changed_slices(model: &Compiled, before: &Slices, after: &Slices) -> Course {
    if let Method::PerPartition { .. } = model.method {
        let dates = Difference::between(before.dates(), after.dates());
        let reason = match Vec::from_iter(dates.all()).as_slice() {
            [date] => format!("partition_date {date} changed"),
            all => format!("{} changed", count(all.len(), "date")),
        };
        let strategy = match model.snapshots {
            Some(_) => Strategy::PerSnapshot,
            None => Strategy::PerPartition,
        };
        return (Work::Dates(dates), strategy, reason);
    }

    let drops = after.drops().since(before.drops());
    let stale = drops.stale.iter().filter_map(|id| before.drops().get(*id));
    let fresh = drops.fresh.iter().filter_map(|id| after.drops().get(*id));
    let dates = stale.chain(fresh).map(|slice| slice.0).collect();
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
