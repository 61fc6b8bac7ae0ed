//! Left alone, the service survives, protects its tables and speaks up.

#![cfg(target_os = "linux")]

mod alarms;
mod broken_models;
mod foreign;
mod gates;
mod queries;
mod stores;
mod turn;

use serde_json::Value;

use crate::support::{Server, TestProject};

const SERVE: [&str; 3] = ["serve", "--listen", "127.0.0.1:0"];

fn trees(project: &TestProject) -> Value {
    project.query("SELECT trees FROM business.total")[0]["trees"].clone()
}

/// `kind subject` for each that stands.
fn alarms(server: &Server) -> Vec<String> {
    names(&server.get("/status").expect_status(200).json()["alarms"])
}

fn names(alarms: &Value) -> Vec<String> {
    let name = |alarm: &Value| {
        let [kind, subject] = ["kind", "subject"].map(|field| alarm[field].as_str().unwrap());
        format!("{kind} {subject}").trim_end().to_owned()
    };
    alarms.as_array().unwrap().iter().map(name).collect()
}

/// `name status` for each table of the run that did not succeed.
fn troubled(run: &Value) -> Vec<String> {
    let tables = run["tables"].as_array().unwrap().iter();
    let tables = tables.filter(|table| table["status"] != "succeeded");
    tables
        .map(|table| format!("{} {}", table["name"], table["status"]).replace('"', ""))
        .collect()
}
