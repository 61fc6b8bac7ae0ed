//! Types each drop, and quarantines its rows that do not fit.
//!
//! What it has to read, it reads from staging rather than landing, so the same code serves a new file and a change of types.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, StringArray, UInt32Array};
use arrow::compute::take_record_batch;
use arrow::datatypes::{Int64Type, SchemaRef};
use futures::TryStreamExt;
use lakewright_decode::Detected;
use lakewright_lake::{
    DROP, DataFile, Draft, LINE, PARTITION_DATE, SOURCE_FILE, conform, is_lineage,
};
use lakewright_models::{Refused, records};
use lakewright_runs::Warning;
use serde::{Deserialize, Serialize};

use super::survey::{self, Finding};
use crate::Result;
use crate::tables::ledger::Typing;
use crate::tables::quarantine;
use crate::tables::rewrite::{files_of, within};
use crate::tables::view::{View, ViewColumn, rows_by_drop};
use crate::work::{Site, Task, Work, cores};

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct TypedDrops {
    pub drops: BTreeMap<i64, Typing>,
    pub refused: Vec<DataFile>,
    /// For each drop with refused rows, the line of one and what is wrong with it.
    pub first_faults: BTreeMap<i64, String>,
}

/// A drop that is yet to be typed.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Untyped {
    pub detected: Detected,
    /// If staging it settled its notation.
    pub finding: Option<Finding>,
}

/// `files` are all of the staging table's.
pub(super) async fn type_drops(
    site: &Site,
    view: View,
    files: &[DataFile],
    mut drops: BTreeMap<i64, Untyped>,
) -> Result<TypedDrops> {
    let mut typed = TypedDrops::default();
    for (id, drop) in &drops {
        let typing = drop.finding.clone().map(|finding| typing(&view, finding));
        typed.drops.insert(*id, typing.unwrap_or_default());
    }
    if view.typed_columns().next().is_none() {
        return Ok(typed);
    }
    drops.retain(|_, drop| !matches!(drop.finding, Some(Finding::Settled { is_clean: true, .. })));
    let groups = groups(files, drops);
    for group in site.each(Type(Arc::new(view)), groups, cores()).await? {
        typed.drops.extend(group.drops);
        typed.refused.extend(group.refused);
        typed.first_faults.extend(group.first_faults);
    }
    Ok(typed)
}

/// Before any row is refused.
fn typing(view: &View, finding: Finding) -> Typing {
    match finding {
        Finding::Settled {
            notation, spans, ..
        } => Typing {
            notation,
            bounds: (view.integer_columns())
                .map(|name| spans.get(name).copied().unwrap_or([i64::MIN, i64::MAX]))
                .collect(),
            ..Typing::default()
        },
        Finding::Ambiguous(why) => Typing {
            held: Some(why),
            ..Typing::default()
        },
    }
}

/// Types groups of one source's drops.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Type(Arc<View>);

impl Task for Type {
    const NAME: &str = "Type";
}

impl Work for Type {
    type Item = Group;
    type Output = TypedDrops;

    fn bytes(group: &Group) -> u64 {
        group.files.iter().map(|file| file.bytes).sum()
    }

    async fn run(self, site: Site, group: Group) -> Result<TypedDrops> {
        type_group(site.draft, self.0, group).await
    }
}

/// Some drops, and every file that has rows of theirs.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Group {
    drops: BTreeMap<i64, Untyped>,
    files: Vec<DataFile>,
}

fn groups(files: &[DataFile], untyped: BTreeMap<i64, Untyped>) -> Vec<Group> {
    let ids = untyped.keys().copied().collect();
    let mut files = files_of(files, &ids);
    files.sort_by_key(|file| file.drops);
    let mut groups: Vec<Group> = Vec::new();
    for file in files {
        let shares_a_drop =
            |group: &Group| within(&file, &ids).next() <= group.drops.keys().next_back();
        let mut group = groups
            .pop_if(|group| shares_a_drop(group))
            .unwrap_or_default();
        let drops = within(&file, &ids).map(|id| (*id, untyped[id].clone()));
        group.drops.extend(drops);
        group.files.push(file);
        groups.push(group);
    }
    groups
}

async fn type_group(draft: Draft, view: Arc<View>, group: Group) -> Result<TypedDrops> {
    let (mut findings, mut open) = (BTreeMap::new(), BTreeMap::new());
    for (id, Untyped { detected, finding }) in group.drops {
        match finding {
            Some(finding) => drop(findings.insert(id, finding)),
            None => drop(open.insert(id, detected)),
        }
    }
    let files = files_of(&group.files, &open.keys().copied().collect());
    findings.extend(survey::read_back(draft.lake(), &view, files, &open).await?);

    let mut typed = TypedDrops::default();
    let mut suspects = BTreeSet::new();
    for (id, finding) in findings {
        if let Finding::Settled {
            is_clean: false, ..
        } = finding
        {
            suspects.insert(id);
        }
        typed.drops.insert(id, typing(&view, finding));
    }

    let mut refused = quarantine::writer(&draft);
    let all_columns: Vec<_> = view
        .staging
        .fields()
        .iter()
        .map(|field| field.name().clone())
        .collect();
    for file in files_of(&group.files, &suspects) {
        let file = draft.lake().open(&file).await?;
        let mut runs = rows_by_drop(file, all_columns.clone(), (0, 1));
        while let Some((id, rows)) = runs.try_next().await? {
            if let Some(typing) = typed.drops.get_mut(&id).filter(|_| suspects.contains(&id))
                && let Some(refusals) = refuse(&view, &rows, typing)?
            {
                typed.first_faults.entry(id).or_insert_with(|| {
                    let line = refusals.line.as_primitive::<Int64Type>().value(0);
                    format!("line {line}: {}", refusals.message.value(0))
                });
                refused.write(&refusals.into_batch(&view.name)?).await?;
            }
        }
    }
    typed.refused = refused.finish().await?;
    Ok(typed)
}

/// The rows to quarantine, each under the first column that it fails. Counts them, and the values made null.
fn refuse(view: &View, rows: &RecordBatch, typing: &mut Typing) -> Result<Option<Refused>> {
    let mut faults = BTreeMap::<usize, (&ViewColumn, String)>::new();
    let mut nulled = Vec::new();
    for column in view.typed_columns() {
        let Some(text) = column.text(rows)? else {
            continue;
        };
        let invalid = view.parse(column, &text, &typing.notation)?.invalid;
        if !column.quarantines {
            nulled.push((column, invalid));
            continue;
        }
        for row in invalid {
            faults
                .entry(row)
                .or_insert_with(|| (column, explain(column, text.value(row))));
        }
    }
    for (column, invalid) in nulled {
        let (rule, rows) = (
            format!("type:{}", column.name),
            invalid
                .iter()
                .filter(|row| !faults.contains_key(row))
                .count() as u64,
        );
        match typing
            .nulled
            .iter_mut()
            .find(|warning| warning.rule == rule)
        {
            Some(warning) => warning.rows += rows,
            None if rows > 0 => typing.nulled.push(Warning { rule, rows }),
            None => {}
        }
    }
    if faults.is_empty() {
        return Ok(None);
    }
    typing.invalid += faults.len() as u64;

    let refused = take_record_batch(
        rows,
        &UInt32Array::from_iter_values(faults.keys().map(|row| *row as u32)),
    )?;
    let refused = conform(&refused, &view.staging)?;
    Ok(Some(Refused {
        source_file: refused[SOURCE_FILE].clone(),
        line: refused[LINE].clone(),
        rule: StringArray::from_iter_values(
            faults
                .values()
                .map(|(column, _)| format!("type:{}", column.name)),
        ),
        message: StringArray::from_iter_values(faults.values().map(|(_, message)| message)),
        // By name and without nulls, so that the record does not depend on which other files the table has seen.
        record: records(&conform(&refused, &sorted_columns(view))?, false)?,
        partition_date: refused[PARTITION_DATE].clone(),
        drop: refused[DROP].clone(),
    }))
}

fn sorted_columns(view: &View) -> SchemaRef {
    let mut fields: Vec<_> = view
        .staging
        .fields()
        .iter()
        .filter(|field| !is_lineage(field.name()))
        .cloned()
        .collect();
    fields.sort_by(|a, b| a.name().cmp(b.name()));
    Arc::new(arrow::datatypes::Schema::new(fields))
}

fn explain(column: &ViewColumn, value: &str) -> String {
    const SHOWN_CHARS: usize = 100;
    let shown: String = value.trim().chars().take(SHOWN_CHARS).collect();
    format!(
        "{shown:?} is not a valid {}. Correct the file, change the type of `{}`, or set its on_invalid = \"null\"",
        column.spec.column_type, column.name
    )
}
