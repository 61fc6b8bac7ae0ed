//! The landing zone: which files are in it, and whose they are.

mod clear;
mod download;
mod known;
mod upload;

use std::borrow::Cow;
use std::collections::HashSet;

use chrono::{DateTime, NaiveDate, Utc};
use lakewright_lake::{PARTITION_DATE, Store, is_half_removed};
use lakewright_project::{Location, Project};
use object_store::ObjectMeta;
use object_store::path::Path;
use serde::{Deserialize, Serialize};

pub(crate) use clear::{Departure, clear};
pub(crate) use download::Download;
pub(crate) use known::KnownHashes;
use lakewright_models::Fingerprint;
pub(crate) use upload::upload;

use crate::work::run_all;
use crate::{Error, Result};

const REQUESTS_AT_ONCE: usize = 16;
const UNMATCHED_SHOWN: usize = 100;
/// S3's limit on a key.
const MAX_PATH_BYTES: usize = 1024;
/// The usual file systems' limit on one name.
const MAX_NAME_BYTES: usize = 255;

/// One version of a landing file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LandingFile {
    pub path: String,
    pub bytes: u64,
    pub modified: DateTime<Utc>,
    pub e_tag: Option<String>,
    /// Of its content. None until someone has read this version.
    pub hash: Option<Fingerprint>,
}

impl LandingFile {
    fn new(object: ObjectMeta) -> Self {
        Self {
            path: object.location.into(),
            bytes: object.size,
            modified: object.last_modified,
            e_tag: object.e_tag,
            hash: None,
        }
    }

    /// Of its version, in less room.
    pub fn stamp(&self) -> Fingerprint {
        blake3::hash(self.version().as_bytes()).into()
    }

    /// Changes whenever the bytes do.
    pub fn version(&self) -> Cow<'_, str> {
        match &self.e_tag {
            Some(e_tag) => e_tag.into(),
            None => format!("{}-{}", self.modified.timestamp_micros(), self.bytes).into(),
        }
    }
}

/// What a run has seen of the landing zone.
#[derive(Default, Serialize)]
pub(crate) struct Listing {
    /// In path order, and without those that are passed over.
    pub files: Vec<LandingFile>,
    /// False if only some paths were looked at.
    pub is_whole: bool,
    /// See [`is_half_removed`].
    half_removed: Vec<String>,
}

impl Listing {
    /// Of `paths`, or of everything if there are none.
    pub async fn take(store: &Store, paths: &[String]) -> Result<Self> {
        let mut listing = match paths {
            [] => Self::whole(store).await?,
            paths => Self {
                files: look_up(store, paths).await?,
                ..Self::default()
            },
        };
        listing.files.sort_unstable_by(|a, b| a.path.cmp(&b.path));
        listing.files.dedup_by(|a, b| a.path == b.path);
        Ok(listing)
    }

    async fn whole(store: &Store) -> Result<Self> {
        let mut objects = store.list_unarchived().await?;
        let half_removed = objects.extract_if(.., |object| is_half_removed(&object.location));
        let half_removed = half_removed.map(|object| object.location.into()).collect();
        // Some tools stand in for a folder with an empty object of its name.
        let empty = objects.iter().filter(|object| object.size == 0);
        let empty: HashSet<&str> = empty.map(|object| object.location.as_ref()).collect();
        let folders = objects.iter().flat_map(|object| {
            let path = object.location.as_ref();
            path.match_indices('/').map(move |(end, _)| &path[..end])
        });
        let markers: HashSet<_> = folders
            .filter(|folder| empty.contains(folder))
            .map(String::from)
            .collect();
        let is_file = |path: &str| !is_passed_over(path) && !markers.contains(path);
        let files = objects
            .into_iter()
            .filter(|object| is_file(object.location.as_ref()))
            .map(LandingFile::new);
        Ok(Self {
            files: files.collect(),
            is_whole: true,
            half_removed,
        })
    }

    pub fn get(&self, path: &str) -> Option<&LandingFile> {
        let index = self
            .files
            .binary_search_by(|file| file.path.as_str().cmp(path));
        index.ok().map(|index| &self.files[index])
    }
}

async fn look_up(store: &Store, paths: &[String]) -> Result<Vec<LandingFile>> {
    let paths = paths.iter().filter(|path| !is_passed_over(path));
    let find = |path: Path| {
        let store = store.clone();
        async move { Ok(store.find(&path).await?.map(LandingFile::new)) }
    };
    let jobs = paths.filter_map(|path| Path::parse(path).ok()).map(find);
    let found = run_all(jobs.collect(), REQUESTS_AT_ONCE).await?;
    Ok(found.into_iter().flatten().collect())
}

pub(crate) fn unmatched(project: &Project, listing: &Listing) -> Vec<String> {
    let strays = listing
        .files
        .iter()
        .filter(|file| !has_source(project, &file.path));
    strays
        .take(UNMATCHED_SHOWN)
        .map(|file| file.path.clone())
        .collect()
}

/// What a person should know if the landing zone, or any of the `paths` that were asked for, is not there.
pub(crate) fn notices(
    project: &Project,
    landing: &Store,
    listing: &Listing,
    paths: &[String],
) -> Vec<String> {
    let missing = paths.iter().filter(|path| listing.get(path).is_none());
    let mut notices: Vec<_> = missing
        .map(|path| format!("{path} is not in the landing zone"))
        .collect();
    if matches!(&project.landing, Location::Folder(folder) if !folder.exists()) {
        notices.push(format!(
            "the landing zone, {landing}, does not exist. Make it, or correct `landing`"
        ));
    }
    notices
}

pub(crate) fn has_source(project: &Project, path: &str) -> bool {
    project.sources.iter().any(|source| source.matches(path))
}

/// Hidden files and folders, office lock files, macOS's folder icons, Hadoop's folder markers, and downloads that are still under way.
fn is_passed_over(path: &str) -> bool {
    let is_hidden = |name: &str| {
        name.starts_with(['.', '_']) || name.starts_with("~$") || name == "Icon\u{fffd}"
    };
    let lower = path.to_lowercase();
    path.split('/').any(is_hidden)
        || [".tmp", ".part", ".crdownload", "_$folder$"]
            .iter()
            .any(|suffix| lower.ends_with(suffix))
}

/// The date in a `partition_date=YYYY-MM-DD` segment, or why it is no date.
pub(crate) fn date_in_path(path: &str) -> Result<Option<NaiveDate>, String> {
    let segment = path
        .rsplit('/')
        .skip(1)
        .find_map(|segment| segment.strip_prefix(PARTITION_DATE)?.strip_prefix('='));
    let Some(text) = segment else { return Ok(None) };
    match text
        .parse()
        .ok()
        .filter(|date: &NaiveDate| date.to_string() == text && is_storable_date(*date))
    {
        Some(date) => Ok(Some(date)),
        None => Err(format!(
            "`{text}` in its path is not a date. Name the folder {PARTITION_DATE}=YYYY-MM-DD"
        )),
    }
}

pub(crate) fn is_storable_date(date: NaiveDate) -> bool {
    (1..=9999).contains(&chrono::Datelike::year(&date))
}

/// A path that a caller gave, if it stays inside the landing zone on every platform.
pub(crate) fn checked_path(path: &str) -> Result<Path> {
    let is_plain =
        |name: &str| !name.is_empty() && name.len() <= MAX_NAME_BYTES && !name.contains('\\');
    let has_drive = path.as_bytes().get(1) == Some(&b':');
    let parsed = Path::parse(path)
        .ok()
        .filter(|_| path.len() <= MAX_PATH_BYTES && path.split('/').all(is_plain) && !has_drive);
    parsed.ok_or_else(|| {
        Error::InvalidRequest(format!(
            "{path:?} is not a path in the landing zone. Give one such as trips/2024-01.csv: relative, with forward \
             slashes, without `.` or `..`, and of at most {MAX_PATH_BYTES} bytes"
        ))
    })
}

pub(crate) fn path_of_object(project: &Project, bucket: &str, key: &str) -> Option<String> {
    let path = match &project.landing {
        Location::S3 {
            bucket: ours,
            prefix,
        } if ours == bucket => match prefix.trim_matches('/') {
            "" => key,
            prefix => key.strip_prefix(prefix)?.strip_prefix('/')?,
        },
        _ => return None,
    };
    (checked_path(path).is_ok() && !is_passed_over(path) && has_source(project, path))
        .then(|| path.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hidden_and_unfinished_files_are_passed_over() {
        for path in [
            "t/.a.csv",
            "t/_SUCCESS",
            "t/_temporary/a.csv",
            "t/~$a.csv",
            "t/a.csv.PART",
            "t/a.tmp",
            "t/a.crdownload",
        ] {
            assert!(is_passed_over(path), "{path}");
        }
        assert!(!is_passed_over("t/a_b.partial.csv"));
    }

    #[test]
    fn a_folder_gives_the_date_or_an_error() {
        assert_eq!(
            date_in_path("t/partition_date=2024-02-29/a.csv"),
            Ok(NaiveDate::from_ymd_opt(2024, 2, 29))
        );
        assert_eq!(date_in_path("t/a.csv"), Ok(None));
        assert!(date_in_path("t/partition_date=2023-02-29/a.csv").is_err());
        assert!(date_in_path("t/partition_date=24-2-1/a.csv").is_err());
    }

    #[test]
    fn paths_cannot_leave_the_landing_zone() {
        for path in [
            "",
            "/etc/passwd",
            "../a",
            "t/../../a",
            "t//a",
            "t/",
            "t\\..\\a",
            "C:/a",
            "t/a\0",
        ] {
            assert!(checked_path(path).is_err(), "{path:?}");
        }
        assert_eq!(
            checked_path("t/año 100%.csv").unwrap().as_ref(),
            "t/año 100%.csv"
        );
    }
}
