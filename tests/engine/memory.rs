//! Models over many times `memory_limit`, against answers that are worked out here.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::lines;
use crate::support::TestProject;

const SETTINGS: &str = r#"
memory_limit = "6MiB"

[sources.orders.columns]
id = "int"
day = "int"
amount = "int"
"#;

const MODELS: [(&str, &str); 5] = [
    (
        "common/orders",
        "/* lakewright\nunique_key = ['id']\n*/ SELECT id, day, amount, note FROM source.orders",
    ),
    (
        "business/pairs",
        "SELECT count(*) AS pairs, sum(a.amount * b.amount) AS total, max(a.note || b.note) AS note
         FROM common.orders a LEFT JOIN common.orders b ON b.id = a.id + 7",
    ),
    (
        "business/top",
        "SELECT id, day FROM common.orders QUALIFY row_number() OVER (PARTITION BY day ORDER BY amount DESC, id) <= 3",
    ),
    (
        "business/shares",
        "SELECT id, note, sum(amount) OVER (PARTITION BY day) - amount AS others, count(*) OVER () AS orders FROM common.orders",
    ),
    (
        "business/usual",
        "SELECT median(amount) AS amount, quantile_disc(amount, 0.25) AS low FROM common.orders",
    ),
];

fn project() -> TestProject {
    let project = TestProject::new(SETTINGS);
    for (name, sql) in MODELS {
        project.write(&format!("{name}.sql"), sql);
    }
    project
}

/// Enough for a plan to use every core. Gives each order's latest day and amount.
fn land_orders(project: &TestProject) -> BTreeMap<u64, (u64, u64)> {
    let (mut random, mut latest) = (fastrand::Rng::with_seed(1), BTreeMap::new());
    for file in 0..3 {
        let mut text = String::from("id,day,amount,note\n");
        for _ in 0..70_000 {
            let (id, day, amount) = (
                random.u64(..1_000_000),
                random.u64(..300),
                random.u64(..10_000),
            );
            writeln!(text, "{id},{day},{amount},a note on order {id}").unwrap();
            latest.insert(id, (day, amount));
        }
        project.write(&format!("landing/orders/{file}.csv"), text);
    }
    latest
}

#[test]
fn keys_joins_windows_and_medians_work_in_parts() {
    let project = project();
    let orders = land_orders(&project);
    project.run_ok();
    let answer = |sql: &str| lines(&project, sql).join(";");

    let total: u64 = orders.iter().map(|(id, (_, amount))| id * amount).sum();
    assert_eq!(
        answer("SELECT count(*), sum(id * amount) FROM common.orders"),
        format!("{},{total}", orders.len())
    );
    assert_eq!(
        project.count("system.quarantine"),
        210_000 - orders.len() as u64
    );

    let product = |(id, (_, amount)): (&u64, &(u64, u64))| Some(amount * orders.get(&(id + 7))?.1);
    let total: u64 = orders.iter().filter_map(product).sum();
    assert_eq!(
        answer("SELECT pairs, total FROM business.pairs"),
        format!("{},{total}", orders.len())
    );

    let mut days = BTreeMap::<_, Vec<_>>::new();
    for (id, (day, amount)) in &orders {
        days.entry(day)
            .or_default()
            .push((std::cmp::Reverse(amount), id));
    }
    let (mut top, mut others) = (0, 0);
    for day in days.values_mut() {
        day.sort();
        top += day[..3].iter().map(|(_, id)| *id).sum::<u64>();
        others += day.iter().map(|(amount, _)| amount.0).sum::<u64>() * (day.len() as u64 - 1);
    }
    assert_eq!(
        answer("SELECT count(*), sum(id) FROM business.top"),
        format!("900,{top}")
    );
    assert_eq!(
        answer("SELECT orders, sum(others) FROM business.shares GROUP BY 1"),
        format!("{},{others}", orders.len())
    );

    let mut amounts = Vec::from_iter(orders.values().map(|(_, amount)| amount));
    amounts.sort();
    let twice = amounts[(amounts.len() - 1) / 2] + amounts[amounts.len() / 2];
    assert_eq!(
        answer("SELECT (2 * amount)::BIGINT, low FROM business.usual"),
        format!("{twice},{}", amounts[amounts.len().div_ceil(4) - 1])
    );
}

#[test]
fn a_model_that_cannot_spill_says_where_it_tried() {
    let mut project = project();
    land_orders(&project);
    let missing = project.path("no such folder").display().to_string();
    let run = project.set_env("TMPDIR", &missing).run(&[]);
    let error = crate::support::named(&run["tables"], "common.orders")["error"].to_string();
    assert!(
        error.contains(&missing) && error.contains("TMPDIR"),
        "{run:#}"
    );
    assert!(!project.path("lake/common/orders/_delta_log").exists());
}
