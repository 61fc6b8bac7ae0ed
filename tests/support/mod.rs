//! What the black-box tests stand on: a project in a temporary folder, the binary, and real servers.

mod backends;
mod project;
mod relay;
mod rows;
mod server;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

pub use backends::{Bucket, postgres_database};
pub use project::{Outcome, TestProject, lakewright};
pub use relay::Relay;
pub use rows::{assert_matches_csv, assert_same_rows, named};
pub use server::{Response, Server};

/// Only ever reached by a test that is failing, so it can be generous to a busy machine.
const PATIENCE: Duration = Duration::from_secs(300);

/// Polls until `probe` gives a value, and fails the test if it never does.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// A path in this repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(path)
}

/// A path under `LAKEWRIGHT_TEST_DATA`, such as `data/nyc-taxi` or `expected/nyc-taxi`.
pub fn test_data(path: &str) -> PathBuf {
    Path::new(&required_variable("LAKEWRIGHT_TEST_DATA")).join(path)
}

/// The Python that has the packages of `.ci/requirements.txt`, with a clean environment.
pub fn python() -> Command {
    let mut command = clean_command(required_variable("LAKEWRIGHT_TEST_PYTHON"));
    command.env("PYTHONDONTWRITEBYTECODE", "1");
    command
}

/// The files under `folder`, as sorted relative paths with `/` between their parts.
pub fn files_under(folder: &Path) -> Vec<String> {
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap_or_else(|e| panic!("{}: {e}", folder.display())) {
        let entry = entry.unwrap();
        let name = entry.file_name().to_string_lossy().into_owned();
        if entry.path().is_dir() {
            let inner = files_under(&entry.path());
            paths.extend(inner.iter().map(|path| format!("{name}/{path}")));
        } else {
            paths.push(name);
        }
    }
    paths.sort();
    paths
}

/// A developer's own credentials, proxies and `LAKEWRIGHT_*` settings must never reach a test.
pub fn clean_command(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(program);
    command.env_clear();
    for name in ["PATH", "HOME", "TMPDIR", "SYSTEMROOT", "RUST_BACKTRACE"] {
        command.envs(std::env::var_os(name).map(|value| (name, value)));
    }
    command
}

fn required_variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("this test needs {name}; .ci/run sets it"))
}
