//! From SQL and a description of the drops to a decision, with no lake.

use std::collections::BTreeSet;
use std::fs;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use chrono::NaiveDate;
use lakewright_lake::LINEAGE;
use lakewright_project::Project;
use lakewright_runs::Strategy;
use uuid::Uuid;

use crate::*;

async fn compile(sql: &str) -> Compiled {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("lakewright.toml"), "[sources.sales]").unwrap();
    fs::create_dir(folder.path().join("common")).unwrap();
    fs::write(folder.path().join("common/model.sql"), sql).unwrap();
    let project = Project::load(folder.path(), &[]).unwrap();

    let session = lakewright_sql::session(names::schemas(), 1 << 20).unwrap();
    let models = ParsedModels::new(&project, &session.state()).unwrap();
    let columns = [("shop", DataType::Utf8), ("amount", DataType::Int64)];
    let columns = columns.into_iter().chain(LINEAGE);
    let fields = columns.map(|(name, data_type)| Field::new(name, data_type, true));
    let mut compiler = Compiler::new(session);
    let schema = Arc::new(Schema::new(Vec::from_iter(fields)));
    compiler.add_staged("source.sales".into(), schema).unwrap();
    compiler.compile(&models.0[0]).await.unwrap()
}

fn day(day: u32) -> NaiveDate {
    NaiveDate::from_ymd_opt(2024, 1, day).unwrap()
}

/// A source with these drops, each given by its id and its day.
fn drops(drops: &[(i64, u32)]) -> Content {
    let slice = |(id, on): &(i64, u32)| (*id, DropSlice(day(*on), Fingerprint::of(id)));
    Content {
        basis: Fingerprint::default(),
        slices: Slices::Drops(drops.iter().map(slice).collect()),
    }
}

fn decide_on(model: &Compiled, built: Option<Decision>, content: &Content) -> Decision {
    let stored = built.map(|built| Stored {
        state: Arc::new(built.after),
        schema: model.schema.clone(),
        rows: 0,
    });
    let input = Input {
        version: None,
        content,
    };
    let occasion = Occasion {
        run: Uuid::nil(),
        full_refresh: false,
    };
    decide(model, stored, |_| Some(input), occasion)
}

#[tokio::test]
async fn a_replaced_drop_costs_as_little_as_the_plan_allows() {
    let new_drop = || Part::Drops([3].into());
    for (sql, strategy, reads, replaces) in [
        (
            "SELECT shop FROM source.sales WHERE amount > 0",
            Strategy::PerDrop,
            new_drop(),
            Replaced::Drops {
                stale: [2].into(),
                held: BTreeSet::from([1, 2]),
            },
        ),
        (
            "SELECT shop, sum(amount) AS total FROM source.sales GROUP BY 1",
            Strategy::PartialAggregates,
            new_drop(),
            Replaced::Everything,
        ),
        (
            "SELECT partition_date, median(amount) AS middle FROM source.sales GROUP BY 1",
            Strategy::PerPartition,
            Part::Dates([day(2)].into()),
            Replaced::Dates([day(2)].into()),
        ),
        (
            "SELECT median(amount) AS middle FROM source.sales",
            Strategy::Full,
            Part::All,
            Replaced::Everything,
        ),
    ] {
        let model = compile(sql).await;
        let built = decide_on(&model, None, &drops(&[(1, 1), (2, 2)]));
        assert_eq!(built.work, Work::Everything, "{sql}");

        let corrected = drops(&[(1, 1), (3, 2)]);
        let next = decide_on(&model, Some(built), &corrected);
        assert_eq!(next.strategy, strategy, "{sql}");
        assert_eq!(next.work.reads(&model, "source.sales"), reads, "{sql}");
        let before = next.before.as_deref();
        assert_eq!(next.work.replaces(&model, before), replaces, "{sql}");
        let again = decide_on(&model, Some(next), &corrected);
        assert_eq!(again.work, Work::Nothing, "{sql}");
    }
}

#[tokio::test]
async fn only_an_edit_that_changes_the_meaning_rebuilds() {
    let content = drops(&[(1, 1)]);
    let model = compile("SELECT shop FROM source.sales").await;
    for (edit, reason) in [
        (
            "-- Shops.\nselect shop\nfrom source.sales",
            NO_INPUT_CHANGED,
        ),
        (
            "SELECT upper(shop) AS shop FROM source.sales",
            "its SQL changed",
        ),
    ] {
        let built = decide_on(&model, None, &content);
        let next = decide_on(&compile(edit).await, Some(built), &content);
        assert_eq!(next.reason, reason);
    }
}
