//! The project of `shapes.sql`, and random files for it.

use fastrand::Rng;
use serde_json::{Map, Value, json};

use crate::support::TestProject;

pub const SOURCES: [(&str, &[(&str, &str)]); 4] = [
    (
        "orders",
        &[
            ("id", "int"),
            ("customer", "int"),
            ("status", "text"),
            ("amount", "decimal(9,2)"),
            ("placed", "timestamp"),
            ("weight", "double"),
        ],
    ),
    (
        "customers",
        &[("id", "int"), ("region", "text"), ("tier", "int")],
    ),
    (
        "lines",
        &[("order_id", "int"), ("product", "text"), ("qty", "int")],
    ),
    ("products", &[("code", "text"), ("category", "text")]),
];

pub struct Shape {
    pub table: &'static str,
    pub strategy: &'static str,
    sql: String,
    for_duckdb: Option<String>,
    edits: u8,
}

impl Shape {
    pub fn all() -> Vec<Self> {
        let mut shapes = Vec::<Self>::new();
        for line in include_str!("shapes.sql").lines().skip(2) {
            let heading = line.strip_prefix("-- ");
            match (
                heading.map(|words| words.split_once(' ')),
                shapes.last_mut(),
            ) {
                (Some(Some((table, strategy))), _) => shapes.push(Self {
                    table,
                    strategy,
                    sql: String::new(),
                    for_duckdb: None,
                    edits: 0,
                }),
                (Some(None), Some(shape)) => shape.for_duckdb = Some(String::new()),
                (None, Some(shape)) => {
                    *shape.for_duckdb.as_mut().unwrap_or(&mut shape.sql) += &format!("{line}\n");
                }
                (_, None) => {}
            }
        }
        shapes
    }

    pub fn can_be_edited(&self) -> bool {
        self.sql.contains("{n}")
    }

    pub fn edit(&mut self, project: &TestProject) {
        self.edits += 1;
        self.write(project);
    }

    fn write(&self, project: &TestProject) {
        let file = format!("{}.sql", self.table.replace('.', "/"));
        project.write(&file, self.edited(&self.sql));
    }

    fn edited(&self, sql: &str) -> String {
        sql.replace("{n}", &self.edits.to_string())
    }
}

/// With the choice by cost turned off, so that a rebuild cannot pass for following a change.
pub fn project(shapes: &[Shape]) -> TestProject {
    let mut settings = "rebuild_when_cheaper = false\n".to_owned();
    for (source, columns) in SOURCES {
        settings += &format!("[sources.{source}]\nheader = true\n");
        for (column, declared) in columns {
            settings += &format!("columns.{column} = '{declared}'\n");
        }
    }
    let project = TestProject::new(&settings);
    shapes.iter().for_each(|shape| shape.write(&project));
    project
}

/// What `oracle.py` takes.
pub fn task(project: &TestProject, shapes: &[Shape]) -> Value {
    let source = |(name, columns): (&str, &[(&str, &str)])| {
        let columns = columns
            .iter()
            .map(|(column, declared)| ((*column).into(), json!(declared)));
        (name.to_owned(), Value::Object(columns.collect()))
    };
    let model = |shape: &Shape| {
        json!([
            shape.table,
            shape.edited(shape.for_duckdb.as_ref().unwrap_or(&shape.sql))
        ])
    };
    json!({
        "lake": project.path("lake"),
        "sources": Map::from_iter(SOURCES.map(source)),
        "models": Vec::from_iter(shapes.iter().map(model)),
    })
}

/// Few enough values that keys meet, move between groups and leave them empty. Most ids are near `age`, so that a
/// file's bounds rule some keys out.
pub fn file(rng: &mut Rng, source: usize, age: usize) -> String {
    let (_, columns) = SOURCES[source];
    let word = |rng: &mut Rng, words: &str| {
        rng.choice(Vec::from_iter(words.split(' ')))
            .unwrap()
            .to_owned()
    };
    let value = |rng: &mut Rng, column: &str| match column {
        _ if rng.u8(..12) == 0 => String::new(),
        "id" | "customer" if source == 1 || column == "customer" => rng.usize(..7).to_string(),
        "id" | "order_id" if rng.u8(..8) == 0 => rng.usize(..=age).to_string(),
        "id" | "order_id" => rng.usize(age..age + 6).to_string(),
        "status" => word(rng, "new paid void lost"),
        "region" => word(rng, "north south \"we\"\"st\" Île"),
        "product" | "code" => word(rng, "a b c d e"),
        "category" => word(rng, "tools toys food"),
        "amount" => format!("{}.50", rng.i32(-2..10)),
        "weight" => word(rng, "0.1 0.2 0.7 1e3 -0.0 0.0"),
        "placed" => {
            word(rng, "2023-12-31 2024-01-01 2024-01-31 2024-02-01")
                + &word(rng, "T00:00:00 T23:59:59.9995")
        }
        _ => rng.usize(..4).to_string(),
    };
    let mut lines = vec![Vec::from_iter(columns.iter().map(|(name, _)| *name)).join(",")];
    for _ in 0..rng.usize(1..if source == 3 { 4 } else { 9 }) {
        lines.push(Vec::from_iter(columns.iter().map(|(name, _)| value(rng, name))).join(","));
    }
    lines.join("\n") + "\n"
}
