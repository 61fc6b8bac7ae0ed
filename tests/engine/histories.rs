//! Random histories. After each step, every table must equal a fresh build from the files that ought to be live.

use std::collections::BTreeMap;
use std::fs;

use fastrand::Rng;
use lakewright_runs::{RunRequest, RunStatus, Unrecorded};

use super::{SALES, block_on, carry_out, contents, ingest, open, rows_of, sales};
use crate::support::TestProject;

/// One model or more of each strategy. `{n}` is what an edit changes.
const MODELS: [(&str, &str); 6] = [
    (
        "common/sales",
        "/* lakewright\n[checks]\nenough = \"amount > {n}\"\n*/ SELECT id, shop, amount FROM source.sales",
    ),
    (
        "common/latest",
        "/* lakewright\nunique_key = [\"id\", \"partition_date\"]\n*/ SELECT id, amount + {n} AS amount FROM common.sales",
    ),
    (
        "business/totals",
        "/* lakewright\n[checks]\nbusy = \"n > 1\"\n*/ SELECT shop, count(*) AS n, avg(amount) AS mean, min(amount + {n}) AS least FROM common.sales GROUP BY shop",
    ),
    (
        "business/daily",
        "SELECT partition_date, sum(amount + {n}) AS total FROM common.sales GROUP BY partition_date",
    ),
    (
        "business/shares",
        "SELECT id, amount * 100 / total + {n} AS share FROM common.sales JOIN business.daily USING (partition_date)",
    ),
    (
        "business/middle",
        "SELECT median(amount) + {n} AS middle FROM common.latest",
    ),
];

#[derive(Clone, Debug, PartialEq)]
enum State {
    Live,
    Duplicate,
    /// With the path whose retraction did it.
    Retracted(String),
}

/// What the ledger should say, worked out without it.
#[derive(Default)]
struct Expected {
    files: BTreeMap<String, (String, State)>,
    edits: [u8; MODELS.len()],
    /// By path, the date that it was moved to.
    moves: BTreeMap<String, String>,
    erased_ids: Vec<String>,
    renames: usize,
}

impl Expected {
    fn date_of<'a>(&'a self, path: &'a str) -> &'a str {
        self.moves
            .get(path)
            .map_or(path.split(['=', '/']).nth(2).unwrap(), String::as_str)
    }

    fn source(&self) -> String {
        format!("sales{}", self.renames)
    }

    /// Where a new project has to have the file, for it to get its date.
    fn fresh_path(&self, path: &str) -> String {
        let moved = |date| {
            format!(
                "sales/partition_date={date}/{}",
                path.replace(['/', '='], "-")
            )
        };
        self.moves.get(path).map_or(path.into(), moved)
    }

    /// The other paths in `state` that have this one's bytes and date.
    fn twins(&self, path: &str, state: &State) -> Vec<String> {
        let is_twin = |(other, (bytes, its_state)): &(&String, &(String, State))| {
            *other != path
                && self.date_of(other) == self.date_of(path)
                && *bytes == self.files[path].0
                && its_state == state
        };
        self.files
            .iter()
            .filter(is_twin)
            .map(|(other, _)| other.clone())
            .collect()
    }

    fn set(&mut self, path: &str, state: State) {
        self.files.get_mut(path).unwrap().1 = state;
    }

    fn admit(&mut self, path: &str) {
        self.set(
            path,
            if self.twins(path, &State::Live).is_empty() {
                State::Live
            } else {
                State::Duplicate
            },
        );
    }

    fn put(&mut self, path: &str, bytes: &str) {
        match self.files.get(path) {
            Some((old, _)) if old == bytes => return,
            Some((_, State::Live)) => self
                .twins(path, &State::Duplicate)
                .iter()
                .take(1)
                .for_each(|heir| self.set(heir, State::Live)),
            _ => {}
        }
        self.files
            .insert(path.to_owned(), (bytes.to_owned(), State::Duplicate));
        self.admit(path);
    }

    fn retract(&mut self, path: &str) {
        let retracted = State::Retracted(path.to_owned());
        if self.files[path].1 == State::Live {
            self.twins(path, &State::Duplicate)
                .iter()
                .for_each(|twin| self.set(twin, retracted.clone()));
        }
        self.set(path, retracted);
    }

    fn restore(&mut self, path: &str) {
        self.twins(path, &State::Retracted(path.to_owned()))
            .iter()
            .for_each(|twin| self.set(twin, State::Duplicate));
        self.admit(path);
    }

    fn write_models(&self, project: &TestProject) {
        let source = self.source();
        let columns = SALES.replace(".sales.", &format!(".{source}."));
        project.write(
            "lakewright.toml",
            format!("[sources.{source}]\npath = 'sales'\n{columns}"),
        );
        for ((file, sql), edit) in MODELS.iter().zip(self.edits) {
            project.write(
                &format!("{file}.sql"),
                sql.replace("{n}", &edit.to_string())
                    .replace("source.sales", &format!("source.{source}")),
            );
        }
    }

    fn fresh_project(&self) -> TestProject {
        let project = TestProject::new(SALES);
        self.write_models(&project);
        for (path, (bytes, _)) in self
            .files
            .iter()
            .filter(|(_, (_, state))| *state == State::Live)
        {
            project.write(&format!("landing/{}", self.fresh_path(path)), bytes);
        }
        project
    }
}

/// Ids repeat within a file and never between two, so that no winner depends on load order, which a rebuild lacks.
fn random_rows(rng: &mut Rng, serial: usize) -> String {
    let row = |rng: &mut Rng| {
        let (id, shop) = (
            serial * 10 + rng.usize(..4),
            rng.choice(["ash", "elm", "oak", ""]).unwrap(),
        );
        match rng.u8(..10) {
            0 => format!("{id},{shop},many\n"),
            1 => format!("{id},{shop},1,too long\n"),
            _ => format!("{id},{shop},{}\n", rng.i32(-1..12)),
        }
    };
    sales(&format!(
        "{serial}0,ash,9\n{serial}1,elm,8\n{}",
        (0..rng.usize(..5)).map(|_| row(rng)).collect::<String>()
    ))
}

/// Takes one random step through the command line, and returns its name.
fn step(project: &TestProject, expected: &mut Expected, rng: &mut Rng, serial: usize) -> String {
    let any_path = format!(
        "sales/partition_date=2024-01-0{}/{}.csv",
        rng.u8(1..3),
        rng.choice(["a", "b", "c"]).unwrap()
    );
    let known: Vec<_> = expected.files.keys().cloned().collect();
    let retracted: Vec<_> = known
        .iter()
        .filter(|path| matches!(expected.files[*path].1, State::Retracted(_)))
        .cloned()
        .collect();
    let present: Vec<_> = known
        .iter()
        .filter(|path| !retracted.contains(path))
        .cloned()
        .collect();
    let live = Vec::from_iter(
        known
            .iter()
            .filter(|path| expected.files[*path].1 == State::Live)
            .cloned(),
    );
    let mut put = |verb: &str, path: &str, bytes: String| {
        project.write(&format!("landing/{path}"), &bytes).run_ok();
        expected.put(path, &bytes);
        format!("{verb} {path}")
    };
    match (rng.u8(..20), rng.choice(&present), rng.choice(&retracted)) {
        (0..2, Some(path), _) => put("replace", path, random_rows(rng, serial)),
        (2..4, Some(twin), _) => put(
            "duplicate",
            &any_path,
            project.read(&format!("landing/{twin}")),
        ),
        (4..6, Some(path), _) => {
            project.cli(&["retract", path]).success();
            expected.retract(path);
            format!("retract {path}")
        }
        (6..8, _, Some(path)) => {
            project.cli(&["restore", path]).success();
            expected.restore(path);
            format!("restore {path}")
        }
        (8, ..) => {
            expected.edits[rng.usize(..MODELS.len())] += 1;
            expected.write_models(project);
            project.run_ok();
            "edit".into()
        }
        (9..11, Some(_), _) => {
            project.cli(&["maintain", "--retention", "0s"]).success();
            "maintain".into()
        }
        (11, ..) => {
            let database = crate::support::files_under(project.root())
                .into_iter()
                .filter(|file| file.starts_with("runs.db"));
            database.for_each(|file| fs::remove_file(project.path(&file)).unwrap());
            project.run_ok();
            "forget".into()
        }
        (12, Some(_), _) => {
            let old = expected.source();
            expected.renames += 1;
            expected.write_models(project);
            project.cli(&["rename", &old, &expected.source()]).success();
            "rename".into()
        }
        (13..15, Some(path), _) if live.contains(path) => {
            let date = format!("2023-01-{serial:02}");
            project.cli(&["redate", path, &date]).success();
            for path in expected
                .twins(path, &State::Duplicate)
                .into_iter()
                .chain([path.clone()])
            {
                expected.moves.insert(path, date.clone());
            }
            format!("redate {path}")
        }
        (15..17, Some(_), _) => {
            // Of any file that there has been, or of the next.
            let id = format!("{}{}", rng.usize(1..serial + 2), rng.u8(..2));
            project
                .cli(&["erase", &expected.source(), "id", &id, "--yes"])
                .success();
            expected.erased_ids.push(id);
            "erase".into()
        }
        (17, Some(_), _) => {
            project
                .write(
                    "business/passing.sql",
                    "/* lakewright\nnot_null = ['shop']\n*/ SELECT shop FROM common.sales",
                )
                .run_ok();
            fs::remove_file(project.path("business/passing.sql")).unwrap();
            project
                .cli(&["drop", "business.passing", "--yes"])
                .success();
            "drop".into()
        }
        _ => put("add", &any_path, random_rows(rng, serial)),
    }
}

fn play(seed: u64, steps: usize) -> Vec<String> {
    let (mut rng, mut expected, mut history) =
        (Rng::with_seed(seed), Expected::default(), Vec::new());
    let project = expected.fresh_project();
    for serial in 1..=steps {
        history.push(step(&project, &mut expected, &mut rng, serial));
        let fresh = expected.fresh_project();
        let (kept, rebuilt) = (open(&project), open(&fresh));
        let (source, ids) = (expected.source(), expected.erased_ids.clone());
        let (mut kept, rebuilt) = block_on(async move {
            assert!(kept.verify().await.unwrap().ok);
            for id in ids {
                assert_eq!(
                    rows_of(
                        &kept,
                        &format!("SELECT id FROM staging.{source} WHERE id = '{id}'")
                    )
                    .await,
                    [""; 0]
                );
                let (source, column, value) = (source.clone(), "id".into(), Unrecorded(id));
                assert_eq!(
                    carry_out(
                        &rebuilt,
                        RunRequest::Erase {
                            source,
                            column,
                            value
                        }
                    )
                    .await
                    .0,
                    RunStatus::Succeeded
                );
            }
            assert_eq!(ingest(&rebuilt).await.0, RunStatus::Succeeded);
            (contents(&kept).await, contents(&rebuilt).await)
        });
        for (table, mut rows) in rebuilt {
            for path in expected.moves.keys() {
                rows.iter_mut()
                    .for_each(|row| *row = row.replace(&expected.fresh_path(path), path));
            }
            rows.sort();
            assert_eq!(
                kept.remove(&table),
                Some(rows),
                "{table}, seed {seed}, after {history:#?}"
            );
        }
    }
    history
}

/// `LAKEWRIGHT_TEST_SEEDS=100` plays that many more histories.
#[test]
fn any_history_ends_where_a_rebuild_would() {
    let more = std::env::var("LAKEWRIGHT_TEST_SEEDS").map_or(0, |seeds| seeds.parse().unwrap());
    let played: Vec<_> = (0..3 + more).flat_map(|seed| play(seed, 20)).collect();
    for kind in [
        "add",
        "replace",
        "duplicate",
        "retract",
        "restore",
        "edit",
        "maintain",
        "forget",
        "rename",
        "redate",
        "erase",
        "drop",
    ] {
        assert!(
            played.iter().any(|step| step.starts_with(kind)),
            "the seeds never {kind}"
        );
    }
}
