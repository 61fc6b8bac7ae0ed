//! Names the build by the sources that a service and its executors have in common.
//!
//! Two builds of one version can differ in what they make of a file or of SQL, and nothing would show that in the tables.

use std::path::{Path, PathBuf};
use std::{fs, io};

fn main() -> io::Result<()> {
    let mut sources = vec![PathBuf::from("../../Cargo.lock"), PathBuf::from("src")];
    for member in fs::read_dir("../../crates")? {
        sources.extend(Some(member?.path().join("src")).filter(|folder| folder.is_dir()));
    }
    sources.sort();
    let mut hash = 0xcbf2_9ce4_8422_2325;
    for source in &sources {
        println!("cargo::rerun-if-changed={}", source.display());
        add(source, &mut hash)?;
    }
    println!("cargo::rustc-env=LAKEWRIGHT_BUILD={hash:016x}");
    Ok(())
}

/// FNV-1a, since the standard library's hash may change with the compiler.
fn add(path: &Path, hash: &mut u64) -> io::Result<()> {
    if path.is_dir() {
        let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
        let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
        entries.sort();
        return entries.iter().try_for_each(|entry| add(entry, hash));
    }
    if (path.extension()).is_some_and(|extension| extension == "rs" || extension == "lock") {
        // A checkout may have either kind of line end.
        for byte in fs::read(path)?.into_iter().filter(|byte| *byte != b'\r') {
            *hash = (*hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
    }
    Ok(())
}
