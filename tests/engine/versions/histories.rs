//! Files arrive in any order, and are corrected, spoilt and retracted. After each step every table must be what a plain
//! walk over the live files gives, which knows nothing of that order.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use lakewright_runs::{Ingest, RunRequest, Strategy, TableStatus};

use super::{SOURCE, land, model};
use crate::engine::{block_on, carry_out, open, rows_of};
use crate::support::TestProject;

const DAYS: u8 = 7;
const KEYS: u8 = 5;

#[derive(Clone, Debug)]
struct Row {
    id: u8,
    /// Few enough values to tie.
    at: Option<u8>,
    deletes: bool,
    region: &'static str,
    /// A negative one fails a check, and None is written as a value that is no number.
    score: Option<i8>,
}

#[derive(Clone, Debug)]
enum File {
    Rows { rows: Vec<Row>, has_malformed: bool },
    Rejected,
}

/// By day and part. A day's parts have different keys, so that no tie is left to the load order.
type Files = BTreeMap<(u8, u8), File>;

#[derive(Clone, Copy)]
struct Shape {
    name: &'static str,
    by_time: bool,
    deletes: bool,
    snapshots: bool,
    history: bool,
    tracks_region: bool,
    /// Whether the check is in a model before it.
    is_chained: bool,
}

fn shapes() -> Vec<Shape> {
    let names = [
        "t", "d", "td", "h", "th", "tdh", "tdhr", "s", "sd", "sh", "sdh", "shr", "shc",
    ];
    let shape = |name: &'static str| Shape {
        name,
        by_time: name.contains('t'),
        deletes: name.contains('d'),
        snapshots: name.contains('s'),
        history: name.contains('h'),
        tracks_region: name.contains('r'),
        is_chained: name.contains('c'),
    };
    names.map(shape).to_vec()
}

const CHECK: &str = "checks.fair = 'score >= 0'";

impl Shape {
    fn text(self) -> String {
        let settings = [
            (self.by_time, "latest_by = ['at']"),
            (self.deletes, "delete_when = \"op = 'D'\""),
            (self.snapshots, "snapshots = true"),
            (self.history, "history = true"),
            (self.tracks_region, "track = ['region']"),
            (!self.is_chained, CHECK),
        ];
        let settings: Vec<_> = settings
            .iter()
            .filter(|(is_set, _)| *is_set)
            .map(|(_, line)| *line)
            .collect();
        let (time, op) = (
            if self.by_time { "at," } else { "" },
            if self.deletes { "op," } else { "" },
        );
        let from = match self.is_chained {
            true => "SELECT number - 100 AS id, region, score FROM common.checked".into(),
            false => format!("SELECT id, {time} {op} region, score FROM source.rows"),
        };
        model(&settings.join("\n"), &from)
    }

    fn query(self) -> String {
        let bound = |column: &str| match self.by_time {
            true => column.to_owned(),
            false => format!("day({column})"),
        };
        let bounds = match self.history {
            true => format!(
                "{} AS since, {} AS until, is_current",
                bound("valid_from"),
                bound("valid_to")
            ),
            false => "0 AS since, NULL AS until, true AS is_current".into(),
        };
        format!(
            "SELECT id, region, score, {bounds} FROM common.m_{}",
            self.name
        )
    }

    /// What one key is from each time on. None while it does not exist.
    fn timeline(self, id: u8, files: &Files) -> BTreeMap<u8, Option<Row>> {
        let mut timeline = BTreeMap::new();
        for day in BTreeSet::from_iter(files.keys().map(|(day, _)| *day)) {
            let (mut is_whole, mut own) = (true, Vec::new());
            for (_, file) in files.range((day, 0)..=(day, u8::MAX)) {
                match file {
                    File::Rejected => is_whole = false,
                    File::Rows {
                        rows,
                        has_malformed,
                    } => {
                        is_whole &= !has_malformed;
                        own.extend(rows.iter().filter(|row| row.id == id));
                    }
                }
            }
            if self.snapshots && is_whole && own.is_empty() {
                timeline.insert(day, None);
            }
            for row in own.into_iter().filter(|row| row.score >= Some(0)) {
                if let Some(time) = if self.by_time { row.at } else { Some(day) } {
                    timeline.insert(
                        time,
                        Some(row.clone()).filter(|row| !(self.deletes && row.deletes)),
                    );
                }
            }
        }
        timeline
    }

    fn expected(self, files: &Files) -> Vec<String> {
        let mut lines = Vec::new();
        for id in 0..KEYS {
            let mut versions = Vec::<(Row, u8, Option<u8>)>::new();
            for (time, row) in self.timeline(id, files) {
                match (
                    versions.last_mut().filter(|(.., until)| until.is_none()),
                    row,
                ) {
                    (Some((open, ..)), Some(row))
                        if open.region == row.region
                            && (self.tracks_region || open.score == row.score) =>
                    {
                        *open = row
                    }
                    (open, row) => {
                        open.into_iter().for_each(|(.., until)| *until = Some(time));
                        versions.extend(row.map(|row| (row, time, None)));
                    }
                }
            }
            versions.retain(|(.., until)| self.history || until.is_none());
            lines.extend(versions.iter().map(|(row, since, until)| {
                format!(
                    "id={id} is_current={} region={} score={} since={} until={}",
                    until.is_none(),
                    if row.region.is_empty() {
                        "null"
                    } else {
                        row.region
                    },
                    row.score.unwrap(),
                    if self.history { *since } else { 0 },
                    until.map_or("null".into(), |until| until.to_string())
                )
            }));
        }
        lines.sort();
        lines
    }
}

fn random_file(rng: &mut Rng, part: u8) -> File {
    let ids = if part == 0 {
        0..KEYS - 1
    } else {
        KEYS - 1..KEYS
    };
    let mut rows = Vec::new();
    for id in ids {
        for _ in 0..rng.choice([0, 1, 1, 1, 1, 2]).unwrap() {
            rows.push(Row {
                id,
                at: (rng.u8(..10) > 0).then(|| rng.u8(..9)),
                deletes: rng.u8(..6) == 0,
                region: rng.choice(["north", "north", "north", "east", ""]).unwrap(),
                score: rng
                    .choice([Some(1), Some(1), Some(1), Some(1), Some(2), Some(-1), None])
                    .unwrap(),
            });
        }
    }
    File::Rows {
        rows,
        has_malformed: rng.u8(..9) == 0,
    }
}

fn write(project: &TestProject, (day, part): (u8, u8), file: &File, serial: usize) {
    let path = path((day, part));
    let File::Rows {
        rows,
        has_malformed,
    } = file
    else {
        project.write(&format!("landing/{path}"), format!("other\n{serial}\n"));
        return;
    };
    let line = |row: &Row| {
        let (at, op) = (
            row.at.map_or(String::new(), |at| at.to_string()),
            if row.deletes { "D" } else { "U" },
        );
        let score = row.score.map_or("many".into(), |score| score.to_string());
        format!("{},{at},{op},{},{score}\n", row.id, row.region)
    };
    // Rows that every model's check refuses: they keep files apart, and a malformed record from being too large a share.
    let filler = format!("{},0,U,{serial},-1\n", 50 + part).repeat(30);
    let malformed = if *has_malformed {
        "9,9,9,9,9,9,9\n"
    } else {
        ""
    };
    let rows = String::from_iter(rows.iter().map(line));
    land(
        project,
        day,
        &part.to_string(),
        &format!("{rows}{malformed}{filler}"),
    );
}

fn path((day, part): (u8, u8)) -> String {
    format!("rows/partition_date=2024-01-{day:02}/{part}.csv")
}

fn play(seed: u64) {
    let project = TestProject::new(&format!("rebuild_when_cheaper = false\n{SOURCE}"));
    let checked = format!(
        "/* lakewright\n{CHECK}\n*/ SELECT id + 100 AS number, region, score FROM source.rows"
    );
    project.write("common/checked.sql", checked);
    for shape in shapes() {
        project.write(&format!("common/m_{}.sql", shape.name), shape.text());
    }
    block_on(async move {
        let (engine, mut rng) = (open(&project), Rng::with_seed(seed));
        let (mut live, mut retracted) = (Files::new(), Files::new());
        for step in 0..24 {
            let place = (rng.u8(1..=DAYS), u8::from(rng.u8(..4) == 0));
            let request = match rng.u8(..8) {
                0..2 if let Some(place) = rng.choice(Vec::from_iter(live.keys().copied())) => {
                    retracted.extend(live.remove_entry(&place));
                    RunRequest::Retract { path: path(place) }
                }
                2 if let Some((place, file)) = retracted.pop_first() => {
                    live.insert(place, file);
                    RunRequest::Restore { path: path(place) }
                }
                kind => {
                    let is_new = !live.contains_key(&place) && !retracted.contains_key(&place);
                    let file = if kind == 3 && is_new {
                        File::Rejected
                    } else {
                        random_file(&mut rng, place.1)
                    };
                    write(&project, place, &file, step);
                    retracted.remove(&place);
                    live.insert(place, file);
                    RunRequest::Ingest(Ingest::default())
                }
            };
            let (_, report) = carry_out(&engine, request.clone()).await;
            let is_followed = |table: &lakewright_runs::TableReport| {
                table.status == TableStatus::Succeeded
                    && (step == 0 || table.strategy != Strategy::Full)
            };
            assert!(
                report.error.is_none() && report.tables.iter().all(is_followed),
                "{report:#?}"
            );
            for shape in shapes() {
                let found = rows_of(&engine, &shape.query()).await;
                assert_eq!(
                    found,
                    shape.expected(&live),
                    "{}, seed {seed}, step {step}, {request:?}: {live:?}",
                    shape.name
                );
            }
            if step % 12 == 11 {
                engine
                    .maintain(Some(std::time::Duration::ZERO))
                    .await
                    .unwrap();
                let verification = engine.verify().await.unwrap();
                assert!(
                    verification.ok,
                    "seed {seed}, step {step}: {verification:#?}"
                );
            }
        }
    });
}

/// `LAKEWRIGHT_TEST_SEEDS=100` plays that many more. The walk's versions cannot overlap, so neither do the tables'.
#[test]
fn any_order_of_arrival_gives_the_tables_of_a_plain_walk() {
    let more = std::env::var("LAKEWRIGHT_TEST_SEEDS").map_or(0, |seeds| seeds.parse().unwrap());
    (0..=more).for_each(play);
}
