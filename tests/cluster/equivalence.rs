//! A cluster gives the tables and the quarantine that one machine does.

use std::collections::BTreeSet;
use std::io::{Read, Write};

use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde_json::Value;

use super::processes::{Cluster, executors_of};
use crate::support::{
    Bucket, Outcome, TestProject, assert_same_rows, files_under, lakewright, named,
};

/// One project twice: in a folder and on its own, and on S3 with two executors.
struct Pair {
    alone: TestProject,
    spread: TestProject,
    s3: Bucket,
    _cluster: Cluster,
}

impl Pair {
    fn new(project: impl Fn() -> TestProject) -> Self {
        let s3 = Bucket::on_s3();
        let cluster = Cluster::start(2, Some(&s3));
        let mut spread = project();
        spread
            .set_envs(s3.env())
            .set_env("LAKEWRIGHT_CLUSTER", cluster.url());
        Self {
            alone: project(),
            spread,
            s3,
            _cluster: cluster,
        }
    }

    fn land(&self, path: &str, content: impl AsRef<[u8]>) {
        let path = format!("landing/{path}");
        self.alone.write(&path, &content);
        self.s3.put(&path, &content);
    }

    fn ingest(&self) -> Value {
        self.both(&["run", "--partition-date", "2024-06-01"])
    }

    /// Runs the command on each, compares the records and all rows, and returns the cluster's record.
    fn both(&self, command: &[&str]) -> Value {
        let (expected, run) = (self.alone.json(command), self.spread.json(command));
        for field in ["error", "drops"] {
            assert_eq!(run[field], expected[field], "{run:#}");
        }
        let tables = expected["tables"].as_array().unwrap();
        let names = tables.iter().map(|table| table["name"].as_str().unwrap());
        for (name, expected) in names.clone().zip(tables) {
            assert!(expected.get("executors").is_none());
            let table = named(&run["tables"], name);
            for field in [
                "error",
                "strategy",
                "rows_read",
                "rows_written",
                "rows_quarantined",
                "warnings",
            ] {
                // A search for keys reads whole files, and executors spread the same rows over other files.
                if field != "rows_read" || table["strategy"] != "per_key" {
                    assert_eq!(table[field], expected[field], "{field} of {table:#}");
                }
            }
        }
        let changed = |name: &&str| {
            let table = named(&run["tables"], name);
            table["strategy"] != "unchanged" && !table["version"].is_null()
        };
        for name in names.filter(changed).chain(["system.quarantine"]) {
            let sql = format!("SELECT * FROM {name}");
            assert_same_rows(&self.spread.query(&sql), &self.alone.query(&sql));
        }
        run
    }
}

/// The executors that a run used. No table's rows may have been written without one.
fn executors_used(run: &Value) -> BTreeSet<String> {
    let tables = run["tables"].as_array().unwrap();
    for table in tables {
        assert_eq!(table["status"], "succeeded", "{table:#}");
        let ran_in_service = executors_of(table).is_empty();
        assert!(table["rows_written"] == 0 || !ran_in_service, "{table:#}");
    }
    tables.iter().flat_map(executors_of).collect()
}

/// With a malformed record at the end.
fn first_half(path: &str, content: &[u8]) -> Vec<u8> {
    if !path.ends_with(".gz") {
        let end = content[..content.len() / 2]
            .iter()
            .rposition(|byte| *byte == b'\n');
        return [
            &content[..=end.unwrap()],
            "too,many,".repeat(200).as_bytes(),
        ]
        .concat();
    }
    let mut text = Vec::new();
    GzDecoder::new(content).read_to_end(&mut text).unwrap();
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&first_half("", &text)).unwrap();
    encoder.finish().unwrap()
}

fn check(example: &str) {
    let demo = TestProject::empty();
    let arguments = ["demo", "--no-serve", "--example", example, "--dir"];
    Outcome::of(lakewright().args(arguments).arg(demo.root())).success();
    let landing = demo.path("landing");
    let mut files: Vec<_> = files_under(&landing)
        .into_iter()
        .map(|path| (std::fs::read(landing.join(&path)).unwrap(), path))
        .collect();
    files.sort_by_key(|(content, _)| content.len());
    let (content, path) = files.pop().unwrap();

    let pair = Pair::new(|| TestProject::example(example));
    for (content, path) in &files {
        pair.land(path, content);
    }
    let mut executors = executors_used(&pair.ingest());

    pair.land(&path, &content);
    let added = pair.ingest();
    assert_eq!(named(&added["drops"], &path)["outcome"], "loaded");

    pair.land(&path, first_half(&path, &content));
    let replaced = pair.ingest();
    assert_eq!(named(&replaced["drops"], &path)["outcome"], "replaced");
    assert!(pair.spread.count("system.quarantine") > 0);

    let retracted = pair.both(&["retract", &path]);
    assert_eq!(named(&retracted["drops"], &path)["outcome"], "retracted");

    executors.extend([added, replaced, retracted].iter().flat_map(executors_used));
    assert_eq!(executors.len(), 2, "{executors:?}");
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn nyc_taxi() {
    check("nyc-taxi");
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn airbnb_santiago() {
    check("airbnb-santiago");
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn airbnb_paris() {
    check("airbnb-paris");
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn shop() {
    check("shop");
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn turismo_cyl() {
    check("turismo-cyl");
}

const SALES: &str = "
[sources.sales]
encoding = 'latin1'
delimiter = ';'
escape = ''
decimal_mark = ','
timezone = 'Europe/Paris'
[sources.sales.columns]
id = { type = 'int', required = true }
shop = 'int'
amount = 'decimal(9,2)'
sold = { type = 'timestamp', format = '%d/%m/%Y %H:%M' }
";

fn sales(ids: std::ops::Range<u32>) -> String {
    let row = |id: u32| match id % 17 {
        0 => format!("{id};;{id},50;01/02/2024 00:30\n"),
        1 => format!("{id};1;much;01/02/2024 00:30\n"),
        _ => format!("{id};{};{id},25;03/04/2024 12:00\n", id % 7),
    };
    "id;shop;amount;sold\n".to_owned() + &ids.map(row).collect::<String>()
}

/// Shapes whose partitions depend on each other, which is where a split into tasks can go wrong.
const MODELS: [(&str, &str); 21] = [
    (
        "filtered",
        "SELECT id, sum(id) FILTER (WHERE id % 3 = 0) OVER (PARTITION BY shop) AS thirds FROM source.sales",
    ),
    (
        "discrete",
        "SELECT shop, quantile_disc(amount, 0.3) AS low FROM source.sales GROUP BY shop",
    ),
    (
        "skipping",
        "SELECT id, last_value(shop IGNORE NULLS) OVER (ORDER BY id) AS known, lead(shop) IGNORE NULLS OVER (ORDER BY id) AS next FROM source.sales",
    ),
    (
        "stacked_groups",
        "SELECT shop, count(*) AS n FROM (SELECT shop FROM source.sales UNION ALL SELECT shop FROM common.plain WHERE id > 50 UNION ALL SELECT 99) GROUP BY shop",
    ),
    (
        "united",
        "SELECT shop FROM source.sales GROUP BY shop UNION SELECT id FROM common.plain GROUP BY id EXCEPT SELECT 3",
    ),
    (
        "stacked_join",
        "SELECT s.id, t.total FROM (SELECT id, shop FROM source.sales UNION ALL SELECT 0, 2) s LEFT JOIN common.totals t USING (shop)",
    ),
    (
        "flagged",
        "SELECT shop FROM common.totals t WHERE shop = 1 OR EXISTS (SELECT 1 FROM source.sales s WHERE s.id = t.shop * 30)",
    ),
    ("plain", "SELECT * FROM source.sales"),
    ("counted", "SELECT count(*) AS n FROM source.sales"),
    (
        "totals",
        "SELECT shop, sum(amount) AS total, avg(id) AS mean FROM common.plain GROUP BY shop",
    ),
    (
        "middles",
        "SELECT shop, median(id) AS middle, count(DISTINCT sold) AS days FROM source.sales GROUP BY shop",
    ),
    (
        "subtotals",
        "SELECT shop, count(*) AS n FROM source.sales GROUP BY ROLLUP (shop)",
    ),
    (
        "ranked",
        "SELECT id, rank() OVER (PARTITION BY shop ORDER BY id) AS place, sum(id) OVER () AS everything FROM source.sales",
    ),
    (
        "top",
        "SELECT id FROM source.sales ORDER BY id DESC LIMIT 5",
    ),
    (
        "stacked",
        "SELECT id FROM source.sales UNION ALL SELECT id FROM common.plain UNION ALL SELECT -1",
    ),
    (
        "above",
        "SELECT id FROM source.sales WHERE id > (SELECT avg(id) FROM common.plain)",
    ),
    (
        "absent",
        "SELECT id FROM source.sales WHERE shop NOT IN (SELECT shop FROM common.plain WHERE shop < 3)",
    ),
    (
        "outer_join",
        "SELECT t.shop, s.id FROM common.totals t FULL JOIN source.sales s ON t.shop * 20 = s.id",
    ),
    (
        "ranges",
        "SELECT t.shop, s.id FROM common.totals t LEFT JOIN source.sales s ON s.id < t.shop * 2",
    ),
    (
        "crossed",
        "SELECT s.id, c.n, v.tag FROM source.sales s, common.counted c, (VALUES ('a'), ('b')) v(tag)",
    ),
    (
        "recursive",
        "WITH RECURSIVE up(n) AS (SELECT min(id) FROM source.sales UNION ALL SELECT n + 1 FROM up WHERE n < 9) SELECT n FROM up",
    ),
];

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn awkward_sql_and_files_through_compaction_retraction_and_restoring() {
    let pair = Pair::new(|| {
        let project = TestProject::new(SALES);
        for (name, sql) in MODELS {
            project.write(&format!("common/{name}.sql"), sql);
        }
        project
    });
    for file in 0..4 {
        let rows = sales(file * 40..(file + 1) * 40);
        pair.land(&format!("sales/{file}.csv"), rows);
    }
    pair.land("sales/twin.csv", sales(0..40));
    pair.land("sales/wrong.csv", "name;age\nAda;36\n");
    let run = pair.ingest();
    for (name, _) in MODELS {
        let table = named(&run["tables"], &format!("common.{name}"));
        assert_eq!(table["status"], "succeeded", "{table:#}");
        let ran_in_service = executors_of(table).is_empty();
        assert_eq!(
            ran_in_service,
            ["recursive", "skipping", "filtered"].contains(&name),
            "{table:#}"
        );
    }
    assert!(run["notices"].to_string().contains("common.recursive"));

    // Drops now share files, so taking one out is a rewrite.
    let maintained = pair.spread.json(&["maintain"]);
    assert_eq!(
        named(&maintained["tables"], "staging.sales")["files_compacted"],
        4
    );
    pair.alone.cli(&["maintain"]).success();
    pair.both(&["retract", "sales/1.csv"]);
    pair.both(&["restore", "sales/1.csv"]);
    pair.spread.cli(&["verify"]).success();
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn updates_are_followed_by_key() {
    #[rustfmt::skip]
    const KEYED: [(&str, &str); 4] = [
        ("latest", "/* lakewright\nunique_key = ['id'] */ SELECT id, shop, amount FROM source.sales"),
        ("middles", "SELECT shop, amount > 20 AS large, median(id) AS middle FROM common.latest GROUP BY 1, 2"),
        ("joined", "SELECT l.id, m.middle FROM common.latest l FULL JOIN common.middles m USING (shop)"),
        ("ranked", "SELECT id, rank() OVER (PARTITION BY shop ORDER BY amount) AS place FROM common.latest"),
    ];
    let pair = Pair::new(|| {
        let project = TestProject::new(&format!("rebuild_when_cheaper = false\n{SALES}"));
        for (name, sql) in KEYED {
            project.write(&format!("common/{name}.sql"), sql);
        }
        project
    });
    pair.land("sales/a.csv", sales(0..40));
    pair.ingest();
    pair.land("sales/b.csv", sales(36..44));
    for run in [pair.ingest(), pair.both(&["retract", "sales/a.csv"])] {
        for (name, _) in KEYED {
            let table = named(&run["tables"], &format!("common.{name}"));
            assert_eq!(table["strategy"], "per_key", "{table:#}");
            assert!(!executors_of(table).is_empty(), "{table:#}");
        }
    }
    pair.spread.cli(&["verify"]).success();
}

/// SQL that Lakewright rewrites, or runs with functions of its own, which an executor has to know too.
#[rustfmt::skip]
const REWRITTEN: [(&str, &str); 14] = [
    ("checked", "SELECT shop, sum(id * 2 + 1) AS total, count_if(id % 2 = 0) AS even FROM source.sales GROUP BY ROLLUP (shop)"),
    ("chosen", "SELECT shop, arg_max(id, amount) AS best, mode(id % 3) AS usual, max(0.0 / (id % 2)) AS top FROM source.sales GROUP BY 1"),
    ("dated", "SELECT id, last_day(sold) AS last, datediff('day', sold, DATE '9999-12-31') AS days, strftime(sold, '%Y') AS y, date_trunc('month', sold) AS month FROM source.sales"),
    ("zoned", "SELECT id, hour(sold AT TIME ZONE 'Asia/Tokyo') AS h, sold + id * INTERVAL '1 day' AS later FROM source.sales"),
    ("marked", "SELECT id, shop IN (SELECT id FROM source.sales WHERE id < 3) AS low FROM source.sales"),
    ("not_in", "SELECT id FROM source.sales WHERE id = 0 OR (id, shop) NOT IN (SELECT id, 1 FROM source.sales WHERE id < 30)"),
    ("copies", "SELECT shop FROM source.sales EXCEPT ALL SELECT id % 3 FROM source.sales WHERE id < 20"),
    ("parts", "SELECT id, part FROM source.sales CROSS JOIN unnest(split(CAST(amount AS TEXT), '.')) AS p(part)"),
    ("json", "SELECT id, ('{\"n\": ' || id || '}') ->> 'n' AS n, regexp_extract(CAST(amount AS TEXT), '[0-9]+') AS whole FROM source.sales"),
    ("padded", "SELECT s.id, f.flag FROM source.sales s LEFT JOIN (SELECT id, 1 AS flag FROM source.sales WHERE id = 7) f USING (id) ORDER BY flag, id LIMIT 2"),
    ("looked_up", "SELECT id, (SELECT amount FROM source.sales n WHERE n.id = s.id + 1) AS next FROM source.sales s"),
    ("pivoted", "SELECT * FROM (SELECT shop, id % 2 AS odd, id FROM source.sales) PIVOT (sum(id) FOR odd IN (0 AS even_ids, 1 AS odd_ids))"),
    ("filled", "SELECT id, lag(id, 1, shop) OVER (ORDER BY id) AS before FROM source.sales"),
    ("constants", "SELECT 0 AS fees, 0 AS returns, shop, count(*) AS n FROM source.sales GROUP BY 1, 2, 3"),
];

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn rewritten_sql() {
    let pair = Pair::new(|| {
        let project = TestProject::new(SALES);
        for (name, sql) in REWRITTEN {
            project.write(&format!("common/{name}.sql"), sql);
        }
        project
    });
    pair.land("sales/a.csv", sales(0..40));
    pair.land("sales/b.csv", sales(40..80));
    assert!(!executors_used(&pair.ingest()).is_empty());
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn a_model_fails_in_the_same_words() {
    let pair = Pair::new(|| {
        let project = TestProject::new(SALES);
        let check = "/* lakewright\n[checks]\nsmall = { expect = 'id < 39', else = 'fail' }\n*/";
        project
            .write(
                "common/checked.sql",
                format!("{check}\nSELECT id FROM source.sales"),
            )
            .write(
                "common/divided.sql",
                "SELECT DISTINCT 1 / shop AS x FROM source.sales",
            );
        project
    });
    pair.land("sales/a.csv", sales(0..40));
    let run = pair.ingest();
    let error = |name| named(&run["tables"], name)["error"].to_string();
    assert!(
        error("common.checked").contains("sales/a.csv line 41"),
        "{run:#}"
    );
    assert!(
        error("common.divided").contains("Divide by zero"),
        "{run:#}"
    );
}

#[test]
#[ignore = "needs S3 and lakewright-cluster"]
fn several_executors_load_one_large_file() {
    let pair =
        Pair::new(|| TestProject::new("[sources.notes.columns]\nid = 'int'\nprice = 'double'"));
    let filler = "so long that few rows fill the file ".repeat(55);
    let rows = |odd: &str| {
        let row = |id: usize| match id {
            // The only value that shows the decimal mark is in a span of its own.
            9_000 => format!("{id};2,5;x\n{odd}\n"),
            _ => format!("{id};1,250;\"{filler}\n1;2;3\"\n"),
        };
        format!(
            "Notes\n\nid;price;text\n{}",
            String::from_iter((0..18_500).map(row))
        )
    };
    let load = |path: &str, content: &str| {
        pair.land(path, content);
        let command = ["run", "--partition-date", "2024-06-01"];
        let (expected, run) = (pair.alone.json(&command), pair.spread.json(&command));
        assert_eq!(run["drops"], expected["drops"], "{run:#}");
        for sql in [
            "SELECT _source_file, count(*), sum(_line * id), sum(price), sum(length(text)) FROM source.notes GROUP BY 1",
            "SELECT * FROM system.quarantine",
            "SELECT path, outcome, content_hash, message FROM system.drops",
        ] {
            assert_same_rows(&pair.spread.query(sql), &pair.alone.query(sql));
        }
        executors_of(named(&run["tables"], "staging.notes")).len()
    };
    assert_eq!(load("notes/plain.csv", &rows("1;too;many;fields")), 2);
    // What follows a second header depends on it, so this one is loaded whole.
    load("notes/joined.csv", &rows("id;price;text"));
}
