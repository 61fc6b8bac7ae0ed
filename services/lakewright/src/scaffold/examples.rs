//! New projects: a blank one, or a copy of an example that is built into the binary.

use std::{fs, io::Write, path::Path};

use anyhow::{Context, bail};
use include_dir::{Dir, include_dir};
use lakewright_project::PROJECT_FILE;

pub const NAMES: [&str; 5] = [
    "nyc-taxi",
    "airbnb-santiago",
    "airbnb-paris",
    "turismo-cyl",
    "shop",
];

static EXAMPLES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../examples");

const MODEL_FOLDERS: [&str; 2] = ["common", "business"];
const GITIGNORE: &str = "/landing/\n/lake/\n/runs.db*\n";
const BLANK: &str = r#"# Every key is optional. `lakewright add FILE` writes a source and a first model for you.

landing = "landing"              # where files arrive: a folder, or s3://bucket/prefix
lake = "lake"                    # where the Delta tables go: the same
# database = "sqlite:runs.db"    # the history of runs; or postgres://...
# schedule = "*/15 * * * *"      # when `lakewright serve` looks for new files
# memory_limit = "2GiB"

# [vars]
# min_amount = 0                 # $min_amount in SQL

# [sources.orders]               # the files under landing/orders/
# date_order = "dmy"

# [sources.orders.columns]       # columns that are not listed stay text
# order_id = { type = "int", required = true }
# ordered_at = "timestamp"
# amount = "decimal(12,2)"

# A model is a SELECT in a file of its own. common/orders.sql makes the table common.orders from
# source.orders, and the files in business/ make metrics from that.
"#;

/// Writes a project with an empty landing zone. If any of its files is in the way, writes nothing.
pub fn write_project(dir: &Path, example: Option<&str>) -> anyhow::Result<()> {
    let mut files = match example {
        Some(name) => example_files(name)?,
        None => vec![(Path::new(PROJECT_FILE), BLANK.as_bytes())],
    };
    if let Some((path, _)) = files.iter().find(|(path, _)| is_taken(&dir.join(path))) {
        bail!(
            "{} already exists; choose another folder",
            dir.join(path).display()
        );
    }
    if !is_taken(&dir.join(".gitignore")) {
        files.push((Path::new(".gitignore"), GITIGNORE.as_bytes()));
    }
    for folder in MODEL_FOLDERS.into_iter().chain(["landing"]) {
        let folder = dir.join(folder);
        fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
    }
    for (path, content) in files {
        let path = dir.join(path);
        fs::create_dir_all(path.parent().unwrap_or(dir))
            .and_then(|()| fs::File::create_new(&path))
            .and_then(|mut file| file.write_all(content))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// Only the definition: not the data of someone who ran the example where it lies.
fn example_files(name: &str) -> anyhow::Result<Vec<(&'static Path, &'static [u8])>> {
    if !NAMES.contains(&name) {
        bail!(
            "there is no example `{name}`; choose one of: {}",
            NAMES.join(", ")
        );
    }
    let root = Path::new(name);
    let models = MODEL_FOLDERS
        .iter()
        .chain(&["tests"])
        .filter_map(|folder| EXAMPLES.get_dir(root.join(folder)))
        .flat_map(Dir::files);
    [PROJECT_FILE, "README.md"]
        .iter()
        .filter_map(|file| EXAMPLES.get_file(root.join(file)))
        .chain(models)
        .map(|file| Ok((file.path().strip_prefix(root)?, file.contents())))
        .collect()
}

/// A dangling link is in the way too.
fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}
