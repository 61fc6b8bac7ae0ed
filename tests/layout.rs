//! Imports between a crate's top-level modules go one way.

use std::fs;

use crate::support::{files_under, repository};

#[test]
fn the_binary_imports_only_downward() {
    assert_imports_go_down(
        "services/lakewright/src",
        &[
            "cli",
            "server",
            "sql_port",
            "dashboard",
            "http",
            "service",
            "runner",
            "queries",
            "scaffold",
            "rows",
            "process",
        ],
    );
}

#[test]
fn the_engine_imports_only_downward() {
    let order = "engine cluster trial run inspect upkeep mirror refresh stage compile pin tables landing work error";
    assert_imports_go_down("crates/engine/src", &Vec::from_iter(order.split(' ')));
}

/// `order` has every top-level module of the crate in `folder`, each before those that it may use.
/// The crate's root may use them all. What the root itself defines or re-exports is not followed.
#[track_caller]
fn assert_imports_go_down(folder: &str, order: &[&str]) {
    let root = repository(folder);
    let mut faults = Vec::new();
    for file in files_under(&root) {
        let Some(path) = file.strip_suffix(".rs") else {
            continue;
        };
        let module = path.split('/').next().unwrap();
        if ["lib", "main"].contains(&module) {
            continue;
        }
        let Some(place) = order.iter().position(|listed| *listed == module) else {
            faults.push(format!("{file}: `{module}` has no place in the order"));
            continue;
        };
        for name in names_after_crate(&fs::read_to_string(root.join(&file)).unwrap()) {
            if order[..place].contains(&name.as_str()) {
                faults.push(format!("{file} uses `crate::{name}`, which is above it"));
            }
        }
    }
    assert!(faults.is_empty(), "in {folder}:\n{}", faults.join("\n"));
}

/// `a` of `crate::a::b`, and `a` and `c` of `crate::{a::{b}, c}`. A line of comment may link upward.
fn names_after_crate(source: &str) -> Vec<String> {
    let is_code = |line: &&str| !line.trim_start().starts_with("//");
    let code: String = source.split_inclusive('\n').filter(is_code).collect();
    let first_name = |path: &str| -> String {
        let letters = path.trim_start().chars();
        letters
            .take_while(|c| c.is_alphanumeric() || *c == '_')
            .collect()
    };

    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        if !path.starts_with('{') {
            names.push(first_name(path));
            continue;
        }
        let mut depth = 0;
        for (at, sign) in path.match_indices(['{', ',', '}']) {
            match sign {
                "{" => depth += 1,
                "}" => depth -= 1,
                _ => {}
            }
            match (depth, sign) {
                (0, _) => break,
                (1, "{" | ",") => names.push(first_name(&path[at + 1..])),
                _ => {}
            }
        }
    }
    names.retain(|name| !name.is_empty());
    names
}

#[test]
fn imports_are_found_however_they_are_grouped() {
    let source = "
        /// See [`crate::linked`].
        use crate::a::{inner, other};
        use crate::{
            b::{inner, other},
            c,
        };
        pub(crate) fn call() { crate::d::call(1, two) }";
    assert_eq!(names_after_crate(source), ["a", "b", "c", "d"]);
}
