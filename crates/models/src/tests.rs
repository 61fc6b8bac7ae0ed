//! From SQL and a description of the drops to a decision, with no lake.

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
    compile_on(day(1), sql).await
}

async fn compile_on(today: NaiveDate, sql: &str) -> Compiled {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("lakewright.toml"), "[sources.sales]").unwrap();
    fs::create_dir(folder.path().join("common")).unwrap();
    fs::write(folder.path().join("common/model.sql"), sql).unwrap();
    let project = Project::load(folder.path(), &[]).unwrap();

    let session = lakewright_sql::session(names::schemas(), 1 << 20).unwrap();
    let models = ParsedModels::on(today, &project, &session.state()).unwrap();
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
        is_overwritten: false,
    });
    let input = Input {
        version: None,
        content,
        edition: content.fingerprint(),
        history: &[],
        incomplete: &[],
        rows: 0,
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
                held: drops(&[(1, 1), (2, 2)]).slices.drops().clone(),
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

#[tokio::test]
async fn a_model_that_reads_the_date_is_rebuilt_once_a_day() {
    let content = drops(&[(1, 1)]);
    for sql in [
        "SELECT shop FROM source.sales WHERE partition_date > current_date - 7",
        "SELECT value AS day FROM generate_series(DATE '2024-01-01', today(), INTERVAL '1 day')",
        "/* lakewright\nchecks.past = 'partition_date <= CURRENT_DATE()' */ SELECT shop FROM source.sales",
    ] {
        let built = decide_on(&compile_on(day(1), sql).await, None, &content);
        let again = decide_on(&compile_on(day(1), sql).await, Some(built), &content);
        assert_eq!(again.work, Work::Nothing, "{sql}");
        let next = decide_on(&compile_on(day(2), sql).await, Some(again), &content);
        assert_eq!(next.reason, "it reads current_date, and the day changed");
    }
}

#[tokio::test]
async fn the_key_is_what_the_plan_keeps_its_rows_apart_by() {
    const LATEST: &str = "QUALIFY row_number() OVER (PARTITION BY shop ORDER BY amount) = 1";
    for (sql, expected) in [
        (
            "SELECT median(amount) AS middle, shop FROM source.sales GROUP BY shop",
            "shop",
        ),
        (
            &format!("SELECT amount, shop FROM source.sales {LATEST}"),
            "shop",
        ),
        (
            &format!(
                "SELECT amount, count(*) AS n FROM (SELECT amount FROM source.sales {LATEST}) GROUP BY 1"
            ),
            "amount",
        ),
        (
            "SELECT a.shop FROM source.sales a JOIN source.sales b USING (amount)",
            "_line _drop",
        ),
        (
            "SELECT 1 AS one, median(amount) AS middle FROM source.sales GROUP BY shop",
            "does not select",
        ),
        (
            "SELECT a.shop FROM source.sales a JOIN source.sales b ON a.amount < b.amount",
            "equal keys",
        ),
        (
            "SELECT n, count(*) AS shops FROM (SELECT count(*) AS n FROM source.sales GROUP BY shop) GROUP BY n",
            "groups by the result",
        ),
        (
            &format!(
                "SELECT amount, count(*) AS n FROM (SELECT amount FROM (SELECT * FROM source.sales UNION ALL SELECT * FROM source.sales) {LATEST}) GROUP BY 1"
            ),
            "may tie",
        ),
    ] {
        let model = compile(sql).await;
        match model.key(&model.inputs) {
            Ok(key) => {
                let names = key
                    .iter()
                    .map(|index| model.schema.field(*index).name().as_str());
                assert_eq!(Vec::from_iter(names).join(" "), expected, "{sql}");
            }
            Err(obstacle) => assert!(obstacle.contains(expected), "{sql}: {obstacle}"),
        }
    }
}
