//! A scheduler and its executors on loopback, killed when dropped.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Bucket, Server, files_under, wait_until};

pub struct Cluster {
    executors: Vec<Child>,
    /// It has no credentials, and needs none.
    scheduler: Server,
    /// The `AWS_*` variables of the executors.
    credentials: Vec<(&'static str, String)>,
    work_dir: TempDir,
}

fn lakewright_cluster(role: &str) -> Command {
    let name = format!("lakewright-cluster{}", std::env::consts::EXE_SUFFIX);
    let binary = Path::new(env!("CARGO_BIN_EXE_lakewright")).with_file_name(name);
    assert!(binary.exists(), "run `cargo build -p lakewright-cluster`");
    let mut command = Command::new(binary);
    command.env_clear().arg(role);
    command
}

impl Cluster {
    pub fn start(executors: usize, s3: Option<&Bucket>) -> Self {
        let mut scheduler = lakewright_cluster("scheduler");
        scheduler.args(["--listen", "127.0.0.1:0", "--executor-timeout", "10"]);
        let mut credentials = s3.map(Bucket::env).unwrap_or_default();
        credentials.retain(|(name, _)| name.starts_with("AWS_"));
        let mut cluster = Self {
            executors: Vec::new(),
            scheduler: Server::start(&mut scheduler),
            credentials,
            work_dir: TempDir::new().unwrap(),
        };
        (0..executors).for_each(|_| cluster.add_executor());
        let probe = cluster.url().replace("df://", "http://") + "/readyz";
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        wait_until("the executors to register", || {
            let reply = agent.get(&probe).call();
            let text = reply.and_then(|mut reply| reply.body_mut().read_to_string());
            executors == 0 || text.is_ok_and(|text| text.contains(&format!(" {executors} ")))
        });
        cluster
    }

    pub fn url(&self) -> &str {
        &self.scheduler.url
    }

    fn add_executor(&mut self) {
        let mut executor = lakewright_cluster("executor");
        executor
            .args(["--scheduler", self.url(), "--cores", "1", "--log", "error"])
            .arg("--work-dir")
            .arg(self.work_dir.path())
            .envs(self.credentials.clone())
            .stdin(Stdio::null());
        self.executors.push(executor.spawn().unwrap());
    }

    /// How many tasks have finished writing a shuffle, each of which ends with an index file.
    pub fn shuffles_held(&self) -> usize {
        let files = files_under(self.work_dir.path());
        files.iter().filter(|path| path.ends_with(".index")).count()
    }

    /// With no chance to tell the scheduler.
    pub fn kill_oldest_executor(&mut self) {
        let mut executor = self.executors.remove(0);
        executor.kill().unwrap();
        executor.wait().unwrap();
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        while !self.executors.is_empty() {
            self.kill_oldest_executor();
        }
    }
}

/// Where one entry of a run's `tables` ran. Empty means in the service.
pub fn executors_of(table: &Value) -> BTreeSet<String> {
    let names = table["executors"].as_array().into_iter().flatten();
    names.map(|name| name.as_str().unwrap().into()).collect()
}
