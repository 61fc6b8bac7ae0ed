//! Made-up landing files for the examples, with the faults that real ones have.
//!
//! The same seed gives the same bytes, so generating again changes nothing in the lake.

mod city;
mod paris;
mod random;
mod santiago;
mod sheet;
mod shop;
mod taxi;
mod turismo;

use std::{fs, io::Write, path::Path};

use anyhow::{Context, bail};
use flate2::{Compression, write::GzEncoder};

use random::Random;

pub fn generate(example: &str, landing: &Path) -> anyhow::Result<()> {
    let random = &mut Random::new(2024);
    let files = match example {
        "nyc-taxi" => taxi::files(random),
        "airbnb-santiago" => santiago::files(random),
        "airbnb-paris" => paris::files(random),
        "turismo-cyl" => turismo::files(random),
        "shop" => shop::files(random),
        _ => bail!("there is no demo data for `{example}`"),
    };
    for file in files {
        let path = landing.join(&file.path);
        write(&path, &file.content).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn write(path: &Path, content: &[u8]) -> std::io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    if path.extension().is_some_and(|extension| extension == "gz") {
        let mut encoder = GzEncoder::new(fs::File::create(path)?, Compression::fast());
        encoder.write_all(content)?;
        return encoder.finish().map(drop);
    }
    fs::write(path, content)
}
