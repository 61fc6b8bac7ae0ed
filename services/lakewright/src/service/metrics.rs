//! Prometheus metrics.
//!
//! Every label value is a name from the project, a route's pattern or a fixed word. None comes from
//! a file or a request, so the number of series stays small.

use std::fmt;
use std::time::Duration;

use axum::http::{Method, StatusCode};
use chrono::Utc;
use lakewright_engine::TableInfo;
use lakewright_runs::{Alarm, AlarmKind, Run, RunStatus, Trigger, Unfinished};
use prometheus_client::encoding::prometheus_text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

type Labels = Vec<(&'static str, String)>;
type Counters = Family<Labels, Counter>;

/// What this instance has done since it started.
pub struct Metrics {
    registry: Registry,
    runs: Counters,
    run_duration: Histogram,
    last_success: Gauge,
    drops: Counters,
    rows_read: Counters,
    rows_written: Counters,
    maintenance: Counters,
    requests: Counters,
    request_duration: Family<Labels, Histogram, fn() -> Histogram>,
}

/// How things stand at a scrape. It is the same on every instance, and outlasts a restart.
pub struct Standing {
    /// `None` if the lake could not be read.
    pub tables: Option<Vec<TableInfo>>,
    /// `None` if the run database could not be read.
    pub unfinished: Option<Vec<Unfinished>>,
    pub project_valid: bool,
    pub alarms: Vec<Alarm>,
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("lakewright");
        let into = &mut registry;
        let run_buckets = Histogram::new(exponential_buckets(0.25, 2.0, 15));
        let request_buckets: fn() -> _ = || Histogram::new(exponential_buckets(0.001, 4.0, 9));
        let request_buckets = Family::new_with_constructor(request_buckets);
        let counters = |into: &mut Registry, name, help| add(into, name, help, Counters::default());
        let metrics = Self {
            runs: counters(
                into,
                "runs",
                "Runs that ended, idle scheduled ones included",
            ),
            run_duration: add(
                into,
                "run_duration_seconds",
                "How long runs took",
                run_buckets,
            ),
            last_success: add(
                into,
                "last_success_timestamp_seconds",
                "When a run last succeeded on this instance; 0 if none has",
                Gauge::default(),
            ),
            drops: counters(into, "drops", "Files that runs acted on"),
            rows_read: counters(into, "rows_read", "Rows read to refresh a table"),
            rows_written: counters(into, "rows_written", "Rows written to a table"),
            maintenance: counters(into, "maintenance", "Scheduled maintenance that ended"),
            requests: counters(into, "http_requests", "Requests answered"),
            request_duration: add(
                into,
                "http_request_duration_seconds",
                "Time to the first byte of an answer",
                request_buckets,
            ),
            registry,
        };

        // `increase()` misses the first failure of a series that does not start at zero.
        let ended = [
            RunStatus::Succeeded,
            RunStatus::Partial,
            RunStatus::Failed,
            RunStatus::Cancelled,
        ];
        for status in ended {
            for &trigger in Trigger::ALL {
                metrics.runs_of(status, trigger);
            }
        }
        for succeeded in [true, false] {
            metrics.maintenance_of(succeeded);
        }
        metrics
    }

    pub fn run_ended(&self, run: &Run) {
        self.runs_of(run.status, run.trigger).inc();
        if let Some(took) = crate::runner::duration(run) {
            self.run_duration.observe(took.as_secs_f64());
        }
        if run.status == RunStatus::Succeeded {
            self.last_success.set(Utc::now().timestamp());
        }
        for drop in &run.report.drops {
            let labels = labels([("source", &drop.source), ("outcome", drop.outcome.as_str())]);
            self.drops.get_or_create(&labels).inc();
        }
        for table in &run.report.tables {
            let labels = labels([("table", &table.name)]);
            self.rows_read
                .get_or_create(&labels)
                .inc_by(table.rows_read);
            self.rows_written
                .get_or_create(&labels)
                .inc_by(table.rows_written);
        }
    }

    pub fn maintenance_ended(&self, succeeded: bool) {
        self.maintenance_of(succeeded).inc();
    }

    /// `route` is the pattern that matched, never the path.
    pub fn answered(&self, method: &Method, route: &str, status: StatusCode, took: Duration) {
        let known = [Method::GET, Method::HEAD, Method::POST, Method::PUT].contains(method);
        let method = if known { method.as_str() } else { "other" };
        let request = labels([
            ("method", method),
            ("route", route),
            ("status", status.as_str()),
        ]);
        self.requests.get_or_create(&request).inc();
        let route = labels([("route", route)]);
        self.request_duration
            .get_or_create(&route)
            .observe(took.as_secs_f64());
    }

    pub fn render(&self, standing: &Standing) -> Result<String, fmt::Error> {
        let mut text = String::new();
        encode(&mut text, &self.registry)?;
        encode(&mut text, &standing.gauges())?;
        Ok(text)
    }

    fn runs_of(&self, status: RunStatus, trigger: Trigger) -> Counter {
        let labels = labels([("status", status.as_str()), ("trigger", trigger.as_str())]);
        self.runs.get_or_create_owned(&labels)
    }

    fn maintenance_of(&self, succeeded: bool) -> Counter {
        let status = if succeeded { "succeeded" } else { "failed" };
        self.maintenance
            .get_or_create_owned(&labels([("status", status)]))
    }
}

impl Standing {
    fn gauges(&self) -> Registry {
        let mut registry = Registry::with_prefix("lakewright");
        let mut gauge =
            |name, help, value: i64| registry.register(name, help, ConstGauge::new(value));
        gauge(
            "lake_up",
            "Whether the lake could be read",
            self.tables.is_some().into(),
        );
        gauge(
            "database_up",
            "Whether the run database answered",
            self.unfinished.is_some().into(),
        );
        gauge(
            "project_valid",
            "Whether the project's files load and its models compile",
            self.project_valid.into(),
        );
        if let Some(runs) = &self.unfinished {
            let count = |status| runs.iter().filter(|run| run.status == status).count() as i64;
            gauge("runs_queued", "Runs waiting", count(RunStatus::Queued));
            gauge(
                "runs_running",
                "Runs going on, on any instance",
                count(RunStatus::Running),
            );
        }

        let alarms = Family::<Labels, Gauge>::default();
        for kind in AlarmKind::ALL {
            let standing = self.alarms.iter().filter(|alarm| alarm.kind == *kind);
            alarms
                .get_or_create(&labels([("kind", kind.as_str())]))
                .set(standing.count() as i64);
        }
        registry.register(
            "alarms",
            "Alarms that stand; GET /status has their causes",
            alarms,
        );

        type Reading = fn(&TableInfo) -> Option<i64>;
        let by_table: [(&str, &str, Reading); 4] = [
            ("rows", "Rows in the table", |table| {
                table.rows.try_into().ok()
            }),
            ("bytes", "Size of the table's files", |table| {
                table.bytes.try_into().ok()
            }),
            (
                "quarantined_rows",
                "Rows refused, and now in quarantine",
                |table| table.rows_quarantined.try_into().ok(),
            ),
            (
                "refreshed_timestamp_seconds",
                "When the table last changed",
                |table| table.refreshed_at.map(|time| time.timestamp()),
            ),
        ];
        let by_source: [(&str, &str, Reading); 2] = [
            (
                "last_drop_timestamp_seconds",
                "When the source last had a file loaded",
                |table| table.last_drop_at.map(|time| time.timestamp()),
            ),
            (
                "stale",
                "Whether the source has gone longer than stale_after without one, or missed its due time",
                |table| Some(table.stale.into()),
            ),
        ];
        for (label, prefix, readings) in [
            ("table", "", &by_table[..]),
            ("source", "staging.", &by_source),
        ] {
            for (name, help, reading) in readings {
                let family = Family::<Labels, Gauge>::default();
                for table in self.tables.iter().flatten() {
                    if let (Some(name), Some(value)) =
                        (table.name.strip_prefix(prefix), reading(table))
                    {
                        family.get_or_create(&labels([(label, name)])).set(value);
                    }
                }
                registry.register(format!("{label}_{name}"), *help, family);
            }
        }
        registry
    }
}

fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}

fn labels<const N: usize>(pairs: [(&'static str, &str); N]) -> Labels {
    pairs.map(|(name, value)| (name, value.to_owned())).into()
}
