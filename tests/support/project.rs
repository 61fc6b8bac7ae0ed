//! A project in a temporary folder, driven through the command line.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::{Server, clean_command, files_under, python, repository};

const BINARY: &str = env!("CARGO_BIN_EXE_lakewright");

/// The binary, with a clean environment and no project.
#[cfg(not(target_os = "linux"))]
pub fn lakewright() -> Command {
    clean_command(BINARY)
}

/// The binary, with a clean environment and no project. It runs through a descriptor held by the
/// test process, so that a build which replaces the file meanwhile cannot change what is tested.
#[cfg(target_os = "linux")]
pub fn lakewright() -> Command {
    use std::os::{fd::AsRawFd, unix::process::CommandExt};
    use std::{fs::File, sync::LazyLock};

    static PINNED: LazyLock<File> = LazyLock::new(|| File::open(BINARY).unwrap());
    let (process, descriptor) = (std::process::id(), PINNED.as_raw_fd());
    let mut command = clean_command(format!("/proc/{process}/fd/{descriptor}"));
    command.arg0("lakewright");
    command
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.stdin(Stdio::null()).output().unwrap();
        Self {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    #[track_caller]
    pub fn expect_code(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn success(self) -> Self {
        self.expect_code(0)
    }

    /// Standard output as JSON, whatever the exit code.
    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("{error}\n{}\n{}", self.stdout, self.stderr),
        }
    }
}

pub struct TestProject {
    folder: TempDir,
    env: BTreeMap<String, String>,
}

impl TestProject {
    /// A folder with nothing in it.
    pub fn empty() -> Self {
        Self {
            folder: tempfile::Builder::new()
                .prefix("lakewright-")
                .tempdir()
                .unwrap(),
            env: BTreeMap::new(),
        }
    }

    /// A project with this `lakewright.toml` and an empty landing zone.
    pub fn new(settings: &str) -> Self {
        let project = Self::empty();
        project.write("lakewright.toml", settings);
        fs::create_dir(project.path("landing")).unwrap();
        project
    }

    pub fn example(name: &str) -> Self {
        let project = Self::empty();
        let mut init = lakewright();
        init.arg("init")
            .arg(project.root())
            .args(["--example", name]);
        Outcome::of(&mut init).success();
        project
    }

    /// Sets a variable for every later command and server.
    pub fn set_env(&mut self, name: &str, value: impl AsRef<str>) -> &mut Self {
        self.env.insert(name.to_owned(), value.as_ref().to_owned());
        self
    }

    pub fn set_envs(&mut self, variables: Vec<(&str, String)>) -> &mut Self {
        for (name, value) in variables {
            self.set_env(name, value);
        }
        self
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.root().join(path)
    }

    /// Writes a file, such as `landing/trips/a.csv` or `common/trips.sql`, making its folders.
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    /// Copies all that is under `from` into the project's folder `to` ("" for its root).
    pub fn copy_in(&self, from: &Path, to: &str) -> &Self {
        for file in files_under(from) {
            let path = Path::new(to).join(&file);
            self.write(path.to_str().unwrap(), fs::read(from.join(&file)).unwrap());
        }
        self
    }

    /// `lakewright --project DIR ARGS`, not yet started.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = lakewright();
        command
            .envs(&self.env)
            .arg("--project")
            .arg(self.root())
            .args(args);
        command
    }

    /// The same, after a line of shell such as `ulimit -f 0`.
    pub fn command_after(&self, setup: &str, args: &[&str]) -> Command {
        let mut command = clean_command("sh");
        command
            .args(["-c", &format!(r#"{setup}; exec "$0" "$@""#)])
            .arg(lakewright().get_program());
        command.envs(&self.env).args(self.command(args).get_args());
        command
    }

    pub fn cli(&self, args: &[&str]) -> Outcome {
        Outcome::of(&mut self.command(args))
    }

    /// `ARGS --json`, whatever the exit code: `json(&["retract", path])`, `json(&["verify"])`.
    #[track_caller]
    pub fn json(&self, args: &[&str]) -> Value {
        self.cli(&[args, &["--json"]].concat()).json()
    }

    /// The run of `run ARGS`, whatever its status.
    #[track_caller]
    pub fn run(&self, args: &[&str]) -> Value {
        self.json(&[&["run"], args].concat())
    }

    /// A plain run, which must succeed.
    #[track_caller]
    pub fn run_ok(&self) -> Value {
        let run = self.run(&[]);
        assert_eq!(run["status"], "succeeded", "{run:#}");
        run
    }

    /// An array of objects, to compare with `json!([...])`.
    #[track_caller]
    pub fn query(&self, sql: &str) -> Value {
        self.cli(&["query", sql, "--format", "json"])
            .success()
            .json()
    }

    /// The number of rows in `from`: a table, with a `WHERE` clause or without.
    #[track_caller]
    pub fn count(&self, from: &str) -> u64 {
        let rows = self.query(&format!("SELECT count(*) AS n FROM {from}"));
        rows[0]["n"].as_u64().unwrap()
    }

    /// The service on a free port. A project can have several at once.
    #[track_caller]
    pub fn serve(&self) -> Server {
        let mut server = Server::start(&mut self.command(&["serve", "--listen", "127.0.0.1:0"]));
        server.token = self.env.get("LAKEWRIGHT_TOKEN").cloned();
        server
    }

    /// Tables as DuckDB, Polars and Python's deltalake see them; `read_delta.py` gives the shape.
    #[track_caller]
    pub fn read_with_other_readers(&self, tables: &[&str]) -> Value {
        let local = self.path("lake").display().to_string();
        let mut script = python();
        script
            .envs(&self.env)
            .arg(repository("tests/support/read_delta.py"));
        script
            .arg(self.env.get("LAKEWRIGHT_LAKE").unwrap_or(&local))
            .args(tables);
        Outcome::of(&mut script).success().json()
    }
}
