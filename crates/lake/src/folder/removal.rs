//! A file system cannot delete a file on a condition. So the file is hidden first, and looked at where no writer can
//! replace it.

use std::fs::{self, Metadata};
use std::io;
use std::path::PathBuf;

use object_store::Result;
use object_store::path::Path;

use super::{Folder, listing, on_disk};

const SUFFIX: &str = ".lakewright-leaving";

/// Whether it is a file that was hidden by a process that then died.
pub fn is_half_removed(file: &Path) -> bool {
    file.filename().and_then(own_name).is_some()
}

fn own_name(hidden: &str) -> Option<&str> {
    hidden.strip_prefix('.')?.strip_suffix(SUFFIX)
}

impl Folder {
    pub async fn remove(&self, location: &Path, e_tag: &str, to: Option<&Path>) -> Result<()> {
        let (e_tag, to) = (e_tag.to_owned(), to.map(|to| self.file(to)));
        let hidden = format!(".{}{SUFFIX}", location.filename().unwrap_or_default());
        on_disk(self.file(location), move |file| {
            let (before, hidden) = (fs::metadata(&file)?, file.with_file_name(hidden));
            if listing::e_tag(&before) != e_tag {
                return Ok(());
            }
            fs::rename(&file, &hidden)?;
            match finish(&hidden, &before, to) {
                Ok(true) => Ok(()),
                other => put_back(&hidden, &file).and(other.map(drop)),
            }
        })
        .await
    }

    pub async fn put_back(&self, hidden: &Path) -> Result<()> {
        let Some(name) = hidden.filename().and_then(own_name).map(str::to_owned) else {
            return Ok(());
        };
        on_disk(self.file(hidden), |hidden| {
            put_back(&hidden, &hidden.with_file_name(name))
        })
        .await
    }
}

/// False if the hidden file is not the one that was meant.
fn finish(hidden: &std::path::Path, meant: &Metadata, to: Option<PathBuf>) -> io::Result<bool> {
    // The ETag will not do, since renaming changes it.
    let traits = |file: &Metadata| (file.len(), file.modified().ok(), file.created().ok());
    if traits(&fs::metadata(hidden)?) != traits(meant) {
        return Ok(false);
    }
    match to {
        Some(to) => {
            to.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::rename(hidden, to)?;
        }
        None => fs::remove_file(hidden)?,
    }
    Ok(true)
}

/// A version that has taken the name meanwhile would have overwritten this one anyway.
fn put_back(hidden: &std::path::Path, file: &std::path::Path) -> io::Result<()> {
    match fs::hard_link(hidden, file) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => fs::remove_file(hidden),
        Ok(()) => fs::remove_file(hidden),
        // Not every file system has links, and not every user may make one.
        Err(_) => fs::rename(hidden, file),
    }
}
