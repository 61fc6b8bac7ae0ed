//! Where the landing zone, the lake and the run database are.

use std::{
    fmt,
    path::{Component, Path, PathBuf},
};

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Location {
    /// An absolute path. The folder need not exist.
    Folder(PathBuf),
    /// `prefix` has no `/` at either end, and is empty for a whole bucket.
    S3 {
        bucket: String,
        prefix: String,
    },
    /// `container` is a URL: `az://name`, or `abfss://name@account.dfs.core.windows.net`.
    Azure {
        container: String,
        prefix: String,
    },
    Google {
        bucket: String,
        prefix: String,
    },
}

impl Location {
    /// A relative folder is taken from `root`. No error repeats the text, which may hold a key.
    pub(crate) fn parse(text: &str, root: &Path) -> Result<Self, String> {
        match text.split_once("://") {
            Some(("s3" | "s3a", rest)) => {
                split_bucket(rest, "s3", "AWS_*").map(|(bucket, prefix)| Self::S3 { bucket, prefix })
            }
            Some(("gs", rest)) => {
                split_bucket(rest, "gs", "GOOGLE_*").map(|(bucket, prefix)| Self::Google { bucket, prefix })
            }
            Some((scheme @ ("az" | "abfs" | "abfss"), rest)) => Self::azure(scheme, rest),
            Some(("file", _)) => url::Url::parse(text)
                .ok()
                .and_then(|url| url.to_file_path().ok())
                .map(|path| Self::Folder(absolute(root, &path)))
                .ok_or_else(|| "write a file URL as file:///absolute/path".to_owned()),
            Some(_) => Err(
                "use a folder or s3://bucket/prefix, or likewise az://, abfss:// or gs://; the address of an S3 server \
                            goes in AWS_ENDPOINT_URL"
                    .into(),
            ),
            None if let Some((scheme @ ("s3" | "az" | "abfss" | "gs"), _)) = text.split_once(':') => {
                Err(format!("write a bucket as {scheme}://bucket/prefix"))
            }
            None if text.trim().is_empty() => Err("name a folder or s3://bucket/prefix".into()),
            None if text == "~" || text.starts_with("~/") => {
                Err("`~` is not expanded; write the whole path".into())
            }
            None => Ok(Self::Folder(absolute(root, Path::new(text)))),
        }
    }

    fn azure(scheme: &str, path: &str) -> Result<Self, String> {
        let named = path
            .split_once('@')
            .filter(|(name, _)| is_bucket_name(name));
        let (host, prefix) = split_bucket(named.map_or(path, |(_, rest)| rest), scheme, "AZURE_*")?;
        let container = match named {
            Some((name, _)) => format!("{scheme}://{name}@{host}"),
            None => format!("{scheme}://{host}"),
        };
        Ok(Self::Azure { container, prefix })
    }

    /// The names from the top of the store down, with links followed, so that two locations nest
    /// exactly when one list starts with the other.
    pub(crate) fn parts(&self) -> Vec<String> {
        match self {
            Self::Folder(path) => {
                let real = path.ancestors().find_map(|ancestor| {
                    Some(
                        ancestor
                            .canonicalize()
                            .ok()?
                            .join(path.strip_prefix(ancestor).ok()?),
                    )
                });
                let real = real.as_deref().unwrap_or(path);
                real.iter()
                    .map(|part| part.to_string_lossy().into_owned())
                    .collect()
            }
            _ => self.to_string().split('/').map(str::to_owned).collect(),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (bucket, prefix) = match self {
            Self::Folder(path) => return path.display().fmt(f),
            Self::S3 { bucket, prefix } => (format!("s3://{bucket}"), prefix),
            Self::Azure { container, prefix } => (container.clone(), prefix),
            Self::Google { bucket, prefix } => (format!("gs://{bucket}"), prefix),
        };
        f.write_str(format!("{bucket}/{prefix}").trim_end_matches('/'))
    }
}

fn is_bucket_name(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

/// From its prefix.
fn split_bucket(path: &str, scheme: &str, variables: &str) -> Result<(String, String), String> {
    let (bucket, prefix) = path.split_once('/').unwrap_or((path, ""));
    let prefix = prefix.trim_end_matches('/');
    if !is_bucket_name(bucket) {
        return Err(format!(
            "write {scheme}://bucket/prefix with only the bucket's name; the server and its keys go in the {variables} variables"
        ));
    }
    let is_bad_part =
        |part: &str| matches!(part, "" | "." | "..") || part.contains(char::is_control);
    if !prefix.is_empty() && prefix.split('/').any(is_bad_part) {
        return Err("remove the empty, `.` or `..` part from the prefix".into());
    }
    Ok((bucket.into(), prefix.into()))
}

/// A PostgreSQL URL as it is, or `sqlite:` and an absolute path.
pub(crate) fn database_url(text: &str, root: &Path) -> Result<String, String> {
    if text.starts_with("postgres://") || text.starts_with("postgresql://") {
        return Ok(text.to_owned());
    }
    let path = text
        .strip_prefix("sqlite:")
        .map(|path| path.strip_prefix("//").unwrap_or(path));
    match path {
        Some(":memory:") => Ok("sqlite::memory:".into()),
        None | Some("") => Err(r#"use "sqlite:runs.db" or "postgres://user@host/database""#.into()),
        Some(path) => Ok(format!(
            "sqlite:{}",
            absolute(root, Path::new(path)).display()
        )),
    }
}

/// Without `.` or `..`, which object stores refuse.
fn absolute(root: &Path, path: &Path) -> PathBuf {
    let mut result = PathBuf::new();
    for component in root.join(path).components() {
        if component == Component::ParentDir {
            result = result.canonicalize().unwrap_or(result);
            result.pop();
        } else {
            result.push(component);
        }
    }
    result
}
