//! Lists a folder tree in key order, as S3 does. The archive is listed only when it is asked for by name.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};

use chrono::{DateTime, Utc};
use object_store::ObjectMeta;
use object_store::path::{Path, PathPart};

use crate::ARCHIVE;

pub(super) fn list(folder: &std::path::Path, prefix: &Path) -> io::Result<Vec<ObjectMeta>> {
    let mut files = Vec::new();
    walk(folder, prefix, &mut files)?;
    files.shrink_to_fit();
    files.sort_unstable_by(|a, b| a.location.cmp(&b.location));
    Ok(files)
}

/// Gives its room back as it goes, since the caller is filling a list as long.
pub(super) fn handed_over(mut files: Vec<ObjectMeta>) -> impl Iterator<Item = ObjectMeta> {
    const STEP: usize = 1 << 14;
    files.reverse();
    std::iter::from_fn(move || {
        if files.len().is_multiple_of(STEP) {
            files.shrink_to_fit();
        }
        files.pop()
    })
}

fn walk(folder: &std::path::Path, prefix: &Path, files: &mut Vec<ObjectMeta>) -> io::Result<()> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        // Every ext4 volume has one at its root, for root alone.
        Err(_) if prefix.filename() == Some("lost+found") => return Ok(()),
        other => other.map_err(|error| {
            io::Error::other(format!("cannot list {}: {error}", folder.display()))
        })?,
    };
    for entry in entries {
        let entry = entry?;
        // Asking the entry saves resolving its whole path, but does not follow a link.
        let metadata = match entry.metadata() {
            Ok(link) if link.is_symlink() => fs::metadata(entry.path()),
            other => other,
        };
        let metadata = match metadata {
            // Removed since it was listed, or a link to nothing.
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            other => other?,
        };
        // A name that no object can have is listed with U+FFFD in it. Reading it then fails, which gets reported.
        let name = entry
            .file_name()
            .to_string_lossy()
            .replace(|c: char| c.is_ascii_control(), "\u{fffd}");
        let location = prefix
            .clone()
            .join(PathPart::parse(&name).map_err(io::Error::other)?);
        if metadata.is_dir() && location.as_ref() != ARCHIVE {
            walk(&entry.path(), &location, files)?;
        } else if metadata.is_file() {
            // A copy has no spare capacity, which counts with a few hundred thousand.
            files.push(describe(location, &metadata).clone());
        }
    }
    Ok(())
}

/// Finds what a listing would: no folder, pipe or device.
pub(super) fn file_at(path: &std::path::Path) -> io::Result<Metadata> {
    match fs::metadata(path) {
        Ok(metadata) if metadata.is_file() => Ok(metadata),
        Err(error) if error.kind() != ErrorKind::NotADirectory => Err(error),
        _ => Err(ErrorKind::NotFound.into()),
    }
}

pub(super) fn describe(location: Path, metadata: &Metadata) -> ObjectMeta {
    let last_modified = metadata
        .modified()
        .map(DateTime::<Utc>::from)
        .unwrap_or_default();
    ObjectMeta {
        location,
        last_modified,
        size: metadata.len(),
        e_tag: Some(e_tag(metadata)),
        version: None,
    }
}

/// Includes the change time, which no program can set back, so `cp -p` over a file of equal size is noticed.
#[cfg(unix)]
pub(super) fn e_tag(metadata: &Metadata) -> String {
    use std::os::unix::fs::MetadataExt;
    let changed = i128::from(metadata.ctime()) * 1_000_000_000 + i128::from(metadata.ctime_nsec());
    format!(
        "{:x}-{changed:x}-{:x}-{:x}",
        metadata.ino(),
        metadata.mtime(),
        metadata.len()
    )
}

#[cfg(not(unix))]
pub(super) fn e_tag(metadata: &Metadata) -> String {
    let modified = metadata
        .modified()
        .ok()
        .and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    format!(
        "{:x}-{:x}",
        modified.unwrap_or_default().as_nanos(),
        metadata.len()
    )
}
