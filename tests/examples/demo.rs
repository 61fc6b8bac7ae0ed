use crate::support::{Outcome, TestProject, files_under, lakewright};

fn check(example: &str) {
    let project = TestProject::empty();
    let mut demo = lakewright();
    demo.args(["demo", "--no-serve", "--example", example, "--dir"]);
    Outcome::of(demo.arg(project.root())).success();

    for model in files_under(&project.path("business")) {
        let table = format!("business.{}", model.trim_end_matches(".sql"));
        assert!(project.count(&table) > 0, "{table} is empty");
    }
}

#[test]
fn nyc_taxi() {
    check("nyc-taxi");
}

#[test]
fn airbnb_santiago() {
    check("airbnb-santiago");
}

#[test]
fn airbnb_paris() {
    check("airbnb-paris");
}

#[test]
fn turismo_cyl() {
    check("turismo-cyl");
}

#[test]
fn shop() {
    check("shop");
}

#[test]
fn every_new_project_runs_on_its_empty_landing_zone() {
    let blank = TestProject::empty();
    Outcome::of(lakewright().arg("init").arg(blank.root())).success();
    let examples = [
        "nyc-taxi",
        "airbnb-santiago",
        "airbnb-paris",
        "turismo-cyl",
        "shop",
    ];
    for project in examples
        .map(TestProject::example)
        .into_iter()
        .chain([blank])
    {
        assert!(files_under(&project.path("landing")).is_empty());
        project.run_ok();
    }
}

#[test]
fn init_writes_nothing_if_a_file_is_in_the_way() {
    let project = TestProject::empty();
    project.write("common/trips.sql", "mine");
    let outcome = Outcome::of(
        lakewright()
            .arg("init")
            .arg(project.root())
            .args(["--example", "nyc-taxi"]),
    );
    assert!(
        outcome.code != Some(0) && outcome.stderr.contains("trips.sql"),
        "{outcome:?}"
    );
    assert_eq!(files_under(project.root()), ["common/trips.sql"]);
    assert_eq!(project.read("common/trips.sql"), "mine");
}
