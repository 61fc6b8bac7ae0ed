//! Puts a file in the landing zone, whole or not at all.

use std::io;

use bytes::Bytes;
use futures::{Stream, StreamExt};
use lakewright_lake::Store;
use lakewright_project::Location;
use object_store::buffered::BufWriter;
use tokio::io::AsyncWriteExt;

use super::{checked_path, date_in_path, is_passed_over};
use crate::{Error, Result};

pub(crate) async fn upload(
    landing: &Store,
    place: &Location,
    path: &str,
    mut body: impl Stream<Item = io::Result<Bytes>> + Send + Unpin,
) -> Result<u64> {
    let location = checked_path(path)?;
    date_in_path(path).map_err(|why| Error::InvalidRequest(format!("{path}: {why}")))?;
    if is_passed_over(path) {
        return Err(Error::InvalidRequest(format!(
            "no run would read {path}: names that start with `.`, `_` or `~$`, or end in .tmp, .part or .crdownload, \
                 are passed over. Choose another name"
        )));
    }

    if let Location::Folder(root) = place {
        let target = root.join(path);
        if target.is_dir() || target.ancestors().skip(1).any(|folder| folder.is_file()) {
            return Err(Error::InvalidRequest(format!(
                "{path} is a folder, or goes through a file as if it were one. Choose another path"
            )));
        }
    }

    let mut writer = BufWriter::new(landing.objects().clone(), location).with_max_concurrency(2);
    let mut length = 0;
    while let Some(piece) = body.next().await {
        let written = match piece {
            Ok(bytes) => {
                length += bytes.len() as u64;
                writer
                    .put(bytes)
                    .await
                    .map_err(|error| landing.fault(error).into())
            }
            Err(error) => Err(Error::InvalidRequest(format!(
                "the upload of {path} broke off, and nothing was stored: {error}"
            ))),
        };
        if let Err(error) = written {
            // The parts were never visible, so failing to remove them harms no run.
            let _ = writer.abort().await;
            return Err(error);
        }
    }
    writer
        .shutdown()
        .await
        .map_err(|error| landing.fault(error))?;
    Ok(length)
}
