//! Whether a source's files still come: `stale_after` and `due`.

use chrono::{DateTime, Utc};
use lakewright_lake::Snapshot;
use lakewright_project::{Schedule, Source};

use crate::Result;
use crate::tables::ledger::Ledger;

pub(super) struct Freshness {
    pub last_drop_at: Option<DateTime<Utc>>,
    /// Why the source is stale, if it is.
    pub lapse: Option<String>,
}

pub(super) fn freshness(source: &Source, staging: &Snapshot) -> Result<Freshness> {
    let (ledger, now) = (Ledger::of(staging)?, Utc::now());
    let (mut first, mut last, mut last_with_rows) = (staging.changed_at(), None, None);
    for (_, drop) in ledger.files.live() {
        let time = Some(drop.file.recorded_at);
        (first, last) = (first.min(time), last.max(time));
        last_with_rows = last_with_rows.max(time.filter(|_| drop.rows > drop.invalid()));
    }
    let since = |time: Option<DateTime<Utc>>| match time {
        Some(time) => format!("The last was loaded at {}", time.format("%F %T UTC")),
        None => "None has come yet".into(),
    };

    // A source that never had a drop has been waiting since its table was made.
    let waited = last.or(first).and_then(|since| (now - since).to_std().ok());
    let is_idle = source
        .stale_after
        .zip(waited)
        .is_some_and(|(allowed, waited)| waited > allowed);
    let idle = is_idle.then(|| format!("No file has come within `stale_after`. {}", since(last)));
    let overdue = source.due.as_ref().and_then(|due| {
        let missed = missed(due, last_with_rows, now)
            .filter(|missed| first.is_some_and(|first| first < *missed))?;
        Some(format!(
            "A file with rows was due by {}. {}",
            due.spell(missed),
            since(last_with_rows)
        ))
    });
    Ok(Freshness {
        last_drop_at: last,
        lapse: overdue.or(idle),
    })
}

/// The latest due time, if no file counts for it.
fn missed(
    due: &Schedule,
    last_file: Option<DateTime<Utc>>,
    now: DateTime<Utc>,
) -> Option<DateTime<Utc>> {
    let latest = due.last_before(now)?;
    let earlier = due.last_before(latest)?;
    // Or a feed that is an hour late every day would pass for 23 hours early.
    let late_until = earlier + (latest - earlier) / 4;
    last_file
        .is_none_or(|time| time <= late_until)
        .then_some(latest)
}

#[cfg(test)]
mod tests {
    use lakewright_project::Project;

    use super::*;

    #[test]
    fn a_file_counts_for_one_due_time() {
        let folder = tempfile::tempdir().unwrap();
        let settings = "schedule_timezone = 'Europe/Madrid'\n[sources.t]\ndue = '0 7 * * MON-FRI'";
        std::fs::write(folder.path().join("lakewright.toml"), settings).unwrap();
        let project = Project::load_with_env(folder.path(), &[], &|_| None).unwrap();
        let due = project.sources[0].due.as_ref().unwrap();
        // The 5th of January 2024 was a Friday.
        let at = |time: &str| {
            format!("2024-01-{time}:00+01:00")
                .parse::<DateTime<Utc>>()
                .unwrap()
        };
        for (file, now, expected) in [
            ("05T06:00", "07T23:00", None),
            ("05T06:00", "08T06:59", None),
            ("05T06:00", "08T07:01", Some("08T07:00")),
            ("08T07:30", "08T07:31", None),
            ("08T07:30", "09T07:01", Some("09T07:00")),
            ("08T18:00", "09T07:01", None),
        ] {
            assert_eq!(
                missed(due, Some(at(file)), at(now)),
                expected.map(at),
                "{file} at {now}"
            );
        }
    }
}
