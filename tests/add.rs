//! From a stranger's file to a typed table: `init`, `add`, `run`.

use serde_json::json;

use crate::support::{Outcome, TestProject, files_under, lakewright};

fn initialised() -> TestProject {
    let project = TestProject::empty();
    Outcome::of(lakewright().arg("init").arg(project.root())).success();
    project
}

fn add(project: &TestProject, name: &str, content: impl AsRef<[u8]>, args: &[&str]) -> Outcome {
    let path = format!("downloads/{name}");
    let file = project.write(&path, content).path(&path);
    project.cli(&[&["add", file.to_str().unwrap()], args].concat())
}

#[test]
fn odd_headers_and_sql_words_give_a_typed_table() {
    let project = initialised();
    let before = project.read("lakewright.toml");
    let file = "Orders of 2024\n\nSelect;Zip;2024 €;Цена;;a\"b;Group;group;partition_date\n\
                1;00501;1.234,5;7;x;yes;25/12/2024;2024-01-02 03:04:05;p\n\
                2;28001;2,5;8;y;no;03/04/2024;2024-01-02 03:04:06;q\n";
    let added = add(&project, "_Order.CSV", file, &["--json"])
        .success()
        .json();
    assert_eq!(
        (&added["source"], &added["landing_path"]),
        (&json!("order"), &json!("order/Order.CSV"))
    );
    let columns = added["columns"].as_array().unwrap().iter();
    let types: Vec<_> = columns
        .map(|column| column["type"].as_str().unwrap())
        .collect();
    assert_eq!(
        types,
        [
            "int",
            "text",
            "double",
            "int",
            "text",
            "bool",
            "date",
            "timestamp",
            "text"
        ]
    );
    assert!(project.read("lakewright.toml").starts_with(&before));

    project.run_ok();
    let sql = r#"SELECT "select", zip, "2024", "цена", column_5, a_b, "group", partition_date_2
                 FROM common."order" WHERE "select" = 1"#;
    let row = json!({"select": 1, "zip": "00501", "2024": 1234.5, "цена": 7, "column_5": "x",
                     "a_b": true, "group": "2024-12-25", "partition_date_2": "p"});
    assert_eq!(project.query(sql), json!([row]));
}

#[test]
fn ambiguous_dates_name_the_setting_and_leave_it_ready() {
    let project = initialised();
    let said = add(&project, "2024 sales.csv", "id,sold\n1,03/04/2024\n", &[])
        .success()
        .stdout;
    assert!(said.contains("Next: set date_order"), "{said}");
    assert_eq!(project.run(&[])["status"], "partial");

    let settings = project.read("lakewright.toml");
    let (template, added) = settings
        .split_once("[sources.data_2024_sales]\n# ")
        .unwrap();
    project
        .write(
            "lakewright.toml",
            format!("{template}[sources.data_2024_sales]\n{added}"),
        )
        .run_ok();
    assert_eq!(
        project.query("SELECT sold FROM common.data_2024_sales"),
        json!([{"sold": "2024-04-03"}])
    );
}

#[test]
fn a_file_that_needs_a_setting_is_added_once_it_has_it() {
    let project = TestProject::new("");
    let file = "10,\"20\n1,2\n3,4\n";
    let refusal = add(&project, "a.csv", file, &[]).expect_code(2).stderr;
    assert!(
        refusal.contains("`quote`") && refusal.contains("[sources.a]"),
        "{refusal}"
    );

    project.write(
        "lakewright.toml",
        "[sources.a]\r\nskip_lines = 0\r\nquote = ''",
    );
    add(&project, "a.csv", file, &[]).success();
    project.run_ok();
    assert_eq!(
        project.query(r#"SELECT sum("20") AS n FROM common.a"#),
        json!([{"n": 6}])
    );
}

#[test]
fn a_refusal_changes_nothing() {
    let project = TestProject::new("sources = { old = { columns = { id = \"int\" } } }\n");
    project
        .write("common/mine.sql", "SELECT 1 AS one")
        .write("landing/taken/a.csv", "id\n9\n");
    let state = || {
        let files = files_under(project.root())
            .into_iter()
            .filter(|path| !path.starts_with("downloads/"));
        files
            .map(|path| (project.read(&path), path))
            .collect::<Vec<_>>()
    };
    let before = state();
    for (name, content, words) in [
        ("old", "id\n1\n", "the source `old` already exists"),
        ("mine", "id\n1\n", "common/mine.sql already exists"),
        ("taken", "id\n1\n", "is another file"),
        ("../up", "id\n1\n", "cannot name a source"),
        ("page", "<html>Denied</html>", "HTML"),
        // An inline table cannot be extended.
        ("new", "id\n1\n", "nothing was changed"),
    ] {
        let refusal = add(&project, "a.csv", content, &["--name", name])
            .expect_code(2)
            .stderr;
        assert!(refusal.contains(words), "{refusal}");
        assert_eq!(state(), before);
    }
}

#[test]
fn a_file_already_in_the_landing_zone_can_be_added() {
    let project = initialised();
    let file = project
        .write("landing/trees/a.jsonl", "{\"id\": 1, \"tall\": true}\n")
        .path("landing/trees/a.jsonl");
    project
        .cli(&["add", file.to_str().unwrap(), "--name", "trees"])
        .success();
    project.run_ok();
    assert_eq!(
        project.query("SELECT id, tall FROM common.trees"),
        json!([{"id": 1, "tall": true}])
    );
}

#[test]
fn a_file_with_no_header_is_added_and_its_doubtful_readings_are_pointed_out() {
    let project = initialised();
    let file =
        "20240304,25/12/45,1.234,5\n20240305,26/12/99,2.345,five\n20240306,27/12/99,3.456,7\n";
    let said = add(&project, "a.csv", file, &[]).success().stdout;
    for words in [
        "column_1 is int: its values could be dates",
        "column_2 is date: \"25/12/45\" is read as in 2045",
        "column_3 is read as decimals",
        "column_4 is text: \"five\" is not a number",
    ] {
        assert!(said.contains(words), "{said}");
    }
    assert!(project.read("lakewright.toml").contains("\nheader = false"));
    project.run_ok();
    assert_eq!(project.count("common.a"), 3);
}
