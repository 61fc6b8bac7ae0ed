//! Random histories over every shape. After each step the tables must be right, and none may have been rebuilt.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::Stdio;

use fastrand::Rng;
use lakewright_engine::{Engine, RunControl};
use lakewright_lake::Store;
use lakewright_project::Project;
use lakewright_runs::{Ingest, Report, RunRequest, RunStatus, Strategy, Trigger};

use super::shapes::{self, SOURCES, Shape};
use crate::engine::store::dying_at;
use crate::engine::{block_on, open};
use crate::support::{TestProject, python, repository};

struct Play {
    rng: Rng,
    project: TestProject,
    shapes: Vec<Shape>,
    /// With the index of each one's source.
    paths: Vec<(usize, String)>,
    /// How many of those a run has surely seen.
    loaded: usize,
    steps: Vec<String>,
    /// Each table with each strategy that it has had.
    seen: BTreeSet<(String, String)>,
}

impl Play {
    fn start(seed: u64) -> Self {
        let shapes = Shape::all();
        let mut play = Self {
            rng: Rng::with_seed(seed),
            project: shapes::project(&shapes),
            shapes,
            paths: Vec::new(),
            loaded: 2 * SOURCES.len(),
            steps: vec![format!("seed {seed}")],
            seen: BTreeSet::new(),
        };
        (0..play.loaded).for_each(|file| play.add(file % SOURCES.len()));
        assert_eq!(run(open(&play.project), ingest()).0, RunStatus::Succeeded);
        play
    }

    fn put(&mut self, verb: &str, source: usize, path: &str) {
        let rows = shapes::file(&mut self.rng, source, self.steps.len());
        self.project.write(&format!("landing/{path}"), rows);
        self.steps.push(format!("{verb} {path}"));
    }

    fn add(&mut self, source: usize) {
        let (day, number) = (self.rng.u8(1..5), self.paths.len());
        let path = format!(
            "{}/partition_date=2024-01-0{day}/{number}.csv",
            SOURCES[source].0
        );
        self.put("add", source, &path);
        self.paths.push((source, path));
    }

    /// Changes one file or several, and returns the request that takes that in.
    fn change(&mut self) -> RunRequest {
        let (source, path) = self.rng.choice(&self.paths[..self.loaded]).unwrap().clone();
        let retracted = self
            .steps
            .iter()
            .filter_map(|step| step.strip_prefix("retract "));
        let retracted = self
            .rng
            .choice(Vec::from_iter(retracted))
            .map(str::to_owned);
        match (self.rng.u8(..9), retracted) {
            (0..2, _) => self.put("replace", source, &path),
            (2..4, _) => {
                self.steps.push(format!("retract {path}"));
                return RunRequest::Retract { path };
            }
            (4, Some(path)) => {
                self.steps.push(format!("restore {path}"));
                return RunRequest::Restore { path };
            }
            (5..7, _) => self.add(source),
            _ => {
                self.put("replace", source, &path);
                (0..SOURCES.len()).for_each(|source| self.add(source));
            }
        }
        ingest()
    }

    fn step(&mut self) {
        let mut edited = None;
        match self.rng.u8(..8) {
            0 => {
                let editable = self.shapes.iter_mut().filter(|shape| shape.can_be_edited());
                let shape = self.rng.choice(Vec::from_iter(editable)).unwrap();
                shape.edit(&self.project);
                self.steps.push(format!("edit {}", shape.table));
                edited = Some(shape.table);
            }
            1 | 2 => self.die_in_a_run(),
            _ => {}
        }
        if self.rng.u8(..4) == 0 {
            self.project
                .cli(&["maintain", "--retention", "0s"])
                .success();
            self.steps.push("maintain".into());
        }

        let request = self.change();
        if let RunRequest::Ingest(_) = request {
            self.loaded = self.paths.len();
        }
        let (status, report) = run(open(&self.project), request);
        let mut faults = Vec::new();
        for shape in &self.shapes {
            let table = report.tables.iter().find(|table| table.name == shape.table);
            let table = table.unwrap_or_else(|| panic!("{report:#?} after {:#?}", self.steps));
            let may_rebuild = shape.strategy == "full" || edited == Some(shape.table);
            let could_not_follow = table.reason.contains("could not be followed");
            if table.error.is_some()
                || could_not_follow
                || (table.strategy == Strategy::Full && !may_rebuild)
            {
                faults.push(format!(
                    "{}: {} {:?}",
                    table.name, table.reason, table.error
                ));
            }
            self.seen
                .insert((table.name.clone(), table.strategy.to_string()));
        }
        self.assert_none(&faults.join("\n"));
        assert_eq!(status, RunStatus::Succeeded, "{report:#?}");
    }

    /// Leaves some tables a change behind others.
    fn die_in_a_run(&mut self) {
        if !matches!(self.change(), RunRequest::Ingest(_)) {
            self.steps.pop();
            self.add(0);
        }
        let operation = self.rng.usize(200..2000);
        let folder = |name| Store::folder(self.project.path(name)).unwrap();
        let lake = folder("lake").wrapped(|store| dying_at(store, operation));
        let project = Project::load(self.project.root(), &[]).unwrap();
        let (status, _) = run(
            Engine::with_stores(project, folder("landing"), lake),
            ingest(),
        );
        let verb = if status == RunStatus::Failed {
            "die"
        } else {
            "survive"
        };
        self.steps.push(format!("{verb} at operation {operation}"));
    }

    #[track_caller]
    fn assert_none(&self, faults: &str) {
        assert!(faults.is_empty(), "{faults}\nafter {:#?}", self.steps);
    }

    /// This covers the refusals too.
    fn verify(&self) {
        let engine = open(&self.project);
        let tables = block_on(async move { engine.verify().await.unwrap().tables });
        let wrong = tables.iter().filter(|table| !table.problems.is_empty());
        self.assert_none(&String::from_iter(
            wrong.map(|table| format!("{table:?}\n")),
        ));
    }

    fn compare_with_duckdb(&self) {
        let mut oracle = python();
        oracle.arg(repository("tests/sql/differential/oracle.py"));
        let mut oracle = oracle
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let task = shapes::task(&self.project, &self.shapes).to_string();
        oracle
            .stdin
            .take()
            .unwrap()
            .write_all(task.as_bytes())
            .unwrap();
        let output = oracle.wait_with_output().unwrap();
        assert!(output.status.success());
        self.assert_none(&String::from_utf8_lossy(&output.stdout));
    }
}

fn ingest() -> RunRequest {
    RunRequest::Ingest(Ingest::default())
}

fn run(engine: Engine, request: RunRequest) -> (RunStatus, Report) {
    let control = RunControl::new(uuid::Uuid::now_v7(), Trigger::Cli);
    block_on(async move { engine.run(&request, &control).await })
}

#[test]
fn a_short_history_ends_where_a_rebuild_would() {
    let mut play = Play::start(0);
    (0..4).for_each(|_| play.step());
    play.verify();
}

/// `LAKEWRIGHT_TEST_SEEDS=10` plays that many more histories.
#[test]
#[ignore = "needs LAKEWRIGHT_TEST_PYTHON"]
fn every_shape_equals_duckdb_after_every_step() {
    let more = std::env::var("LAKEWRIGHT_TEST_SEEDS").map_or(0, |seeds| seeds.parse().unwrap());
    let (mut steps, mut seen) = (Vec::new(), BTreeSet::new());
    for seed in 1..=1 + more {
        let mut play = Play::start(seed);
        for _ in 0..16 {
            play.step();
            play.compare_with_duckdb();
            play.verify();
        }
        steps.extend(play.steps);
        seen.extend(play.seen);
    }
    for kind in [
        "add", "replace", "retract", "restore", "edit", "maintain", "die",
    ] {
        assert!(
            steps.iter().any(|step| step.starts_with(kind)),
            "the seeds never {kind}"
        );
    }
    let mut unseen = Shape::all();
    assert!(unseen.len() > 80);
    unseen.retain(|shape| !seen.contains(&(shape.table.into(), shape.strategy.into())));
    assert_eq!(
        Vec::from_iter(unseen.iter().map(|shape| shape.table)),
        [""; 0]
    );
}
