//! Each trouble reaches the dashboard, the metrics and the webhook, which hears of it once and then of its end.

use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::Value;

use super::{SERVE, alarms, names};
use crate::service::metric;
use crate::service::orchard::*;
use crate::support::{Outcome, Server, TestProject, repository, wait_until};

const EVERY_SECOND: &str = "schedule = '* * * * * *'";

struct Watched {
    project: TestProject,
    server: Server,
    calls: Receiver<Value>,
    _runtime: tokio::runtime::Runtime,
}

impl Watched {
    fn start(mut project: TestProject) -> Self {
        let _runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = _runtime
            .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
            .unwrap();
        project.run_ok();
        project.set_env(
            "LAKEWRIGHT_WEBHOOK",
            format!("http://{}", listener.local_addr().unwrap()),
        );
        let (sender, calls) = mpsc::channel();
        let take =
            move |axum::Json(body): axum::Json<Value>| async move { drop(sender.send(body)) };
        let receiver = axum::Router::new().route("/", axum::routing::post(take));
        _runtime.spawn(axum::serve(listener, receiver).into_future());
        let server = Server::start(&mut project.command_after("trap '' XFSZ", &SERVE));
        Self {
            project,
            server,
            calls,
            _runtime,
        }
    }

    fn next_call(&self) -> Value {
        self.calls.recv_timeout(Duration::from_secs(300)).unwrap()
    }

    #[track_caller]
    fn expect_raised(&self, alarm: &str, cause: &str) -> String {
        let call = self.next_call();
        assert_eq!(names(&call["raised"]), [alarm], "{call:#}");
        assert_eq!(alarms(&self.server), [alarm]);
        let text = call["text"].as_str().unwrap();
        assert_mentions(text, &[cause]);
        assert_mentions(
            &self.server.get("/").expect_status(200).body,
            &["Needs attention", cause],
        );
        let kind = alarm.split(' ').next().unwrap();
        assert_eq!(
            metric(&self.server, &format!(r#"alarms{{kind="{kind}"}}"#)),
            Some(1.0)
        );
        text.to_owned()
    }

    /// As the very next call, so that nothing was told twice.
    #[track_caller]
    fn expect_cleared(&self, alarm: &str) {
        let call = self.next_call();
        assert_eq!(names(&call["cleared"]), [alarm], "{call:#}");
        assert_mentions(call["text"].as_str().unwrap(), &["recovered"]);
        assert_eq!(alarms(&self.server), [""; 0]);
    }

    fn let_ticks_pass(&self) {
        let ticks = || metric(&self.server, "run_duration_seconds_count").unwrap();
        let before = ticks();
        wait_until("more ticks", || ticks() >= before + 2.0);
    }

    /// Whole, since a tick may come at any time.
    fn write(&self, path: &str, text: &str) {
        self.project.write("draft", text);
        std::fs::rename(self.project.path("draft"), self.project.path(path)).unwrap();
    }
}

#[test]
fn under_a_schedule_each_trouble_is_told_once_and_so_is_its_end() {
    let watched = Watched::start(orchard(EVERY_SECOND));
    let settings = watched.project.read("lakewright.toml");
    let model = watched.project.read("business/total.sql");
    for (path, bad, good, alarm, cause) in [
        (
            "business/total.sql",
            "SELECT height FROM common.trees",
            Some(&model),
            "table_failed business.total",
            "height",
        ),
        (
            "lakewright.toml",
            "lak = 1",
            Some(&settings),
            "run_failed",
            "unknown key",
        ),
        (
            "landing/stray.csv",
            "a\n1\n",
            None,
            "file_unmatched stray.csv",
            "No source",
        ),
        (
            "landing/trees/<!channel>@all`.csv",
            "",
            None,
            "file_rejected trees",
            "empty",
        ),
    ] {
        watched.write(path, bad);
        let text = watched.expect_raised(alarm, cause);
        assert!(!text.contains(['<', '@']), "{text}");
        watched.let_ticks_pass();
        match good {
            Some(good) => watched.write(path, good),
            None => std::fs::remove_file(watched.project.path(path)).unwrap(),
        }
        watched.expect_cleared(alarm);
    }
}

#[test]
fn a_disk_that_fills_stops_the_schedule_aloud() {
    let watched = Watched::start(orchard(EVERY_SECOND));
    let limit_files = |size: &str| {
        let mut prlimit = Command::new("prlimit");
        Outcome::of(prlimit.args([
            format!("--pid={}", watched.server.id()),
            format!("--fsize={size}:"),
        ]))
        .success();
    };
    watched.let_ticks_pass();
    limit_files("0");
    watched.expect_raised("schedule_stopped", "No run can start");
    limit_files("unlimited");
    watched.expect_cleared("schedule_stopped");
    watched.let_ticks_pass();
}

#[test]
fn a_source_goes_stale_by_the_clock_and_an_empty_file_does_not_meet_its_due_time() {
    let watched = Watched::start(orchard("[sources.trees]\nstale_after = '1s'"));
    watched.expect_raised("source_stale trees", "No file has come");
    watched.write("lakewright.toml", SOURCES);
    watched.expect_cleared("source_stale trees");

    watched.write(
        "lakewright.toml",
        &format!("[sources.trees]\ndue = '*/2 * * * * *'\n{SOURCES}"),
    );
    watched.server.ingest();
    watched.expect_raised("source_stale trees", "was due by");
    assert_eq!(
        metric(&watched.server, r#"source_stale{source="trees"}"#),
        Some(1.0)
    );
    watched.write("landing/trees/none.csv", "id,name\n");
    watched.server.ingest();
    assert_eq!(
        watched.server.get("/tables/staging/trees").json()["stale"],
        true
    );

    watched.write(
        "lakewright.toml",
        &format!("[sources.trees]\ndue = '0 7 29 2 *'\n{SOURCES}"),
    );
    watched.expect_cleared("source_stale trees");
}

#[test]
fn every_alarm_has_a_rule_and_a_remedy() {
    for file in ["infra/prometheus/alerts.yml", "docs/operating.md"] {
        let text = std::fs::read_to_string(repository(file)).unwrap();
        lakewright_runs::AlarmKind::ALL
            .iter()
            .for_each(|kind| assert_mentions(&text, &[kind.as_str()]));
    }
}

#[test]
fn the_next_times_are_shown_with_their_weekdays() {
    let project = orchard("schedule = '0 0 7 ? * 2'\n[sources.trees]\ndue = '0 9 * * FRI'");
    let plan = project.cli(&["plan"]).success().stdout;
    assert_mentions(
        &plan,
        &["Tue ", " 07:00 UTC", "sources.trees.due", "Fri ", "Quartz"],
    );
    assert_mentions(&project.serve().get("/").body, &["Tue ", "Quartz"]);
}

#[test]
fn a_files_alarm_stands_exactly_while_the_file_is_in_the_way() {
    let project = orchard("");
    project.write("lakewright.toml", format!("{SOURCES}seen = 'date'"));
    let server = project.serve();
    let after_runs = || {
        server.ingest();
        server.ingest();
        alarms(&server)
    };
    for _ in ["new", "known to the ledger"] {
        project.write("landing/trees/bad.csv", "");
        assert_eq!(after_runs(), ["file_rejected trees"]);
        std::fs::remove_file(project.path("landing/trees/bad.csv")).unwrap();
        assert_eq!(after_runs(), [""; 0]);
    }
    project.write("landing/trees/b.csv", "id,name,seen\n4,elm,01/02/2024\n");
    assert_eq!(after_runs(), ["file_held trees"]);
    project.cli(&["retract", "trees/b.csv"]).success();
    assert_eq!(alarms(&server), [""; 0]);
}
