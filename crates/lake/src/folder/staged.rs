//! Files that appear whole or not at all, and stay after a power cut.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use object_store::PutPayload;

use crate::lock;

/// A hidden file beside its target. Its name is one that discovery and Delta readers pass over.
#[derive(Debug)]
pub(super) struct StagedFile {
    file: Mutex<File>,
    path: PathBuf,
    target: PathBuf,
}

impl StagedFile {
    pub fn create(target: PathBuf) -> io::Result<Self> {
        let path = target.with_file_name(format!(".{}.tmp", uuid::Uuid::new_v4().simple()));
        create_folder(parent(&target))?;
        Ok(Self {
            file: Mutex::new(File::create_new(&path)?),
            path,
            target,
        })
    }

    pub fn write_at(&self, offset: u64, payload: &PutPayload) -> io::Result<()> {
        let mut file = lock(&self.file);
        file.seek(SeekFrom::Start(offset))?;
        payload.iter().try_for_each(|bytes| file.write_all(bytes))
    }

    pub fn sync(&self) -> io::Result<()> {
        lock(&self.file).sync_all()
    }

    /// The bytes reach the disk before the name does, and the name before this returns. A commit is written only
    /// after its data files were published, so no log entry can outlive its data.
    pub fn publish(&self, overwrite: bool) -> io::Result<()> {
        self.sync()?;
        if overwrite {
            fs::rename(&self.path, &self.target)?;
        } else {
            fs::hard_link(&self.path, &self.target)?;
        }
        sync_folder(parent(&self.target))
    }
}

impl Drop for StagedFile {
    fn drop(&mut self) {
        // Already gone after a rename; anything else that is left is for vacuum.
        let _ = fs::remove_file(&self.path);
    }
}

fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn create_folder(folder: &Path) -> io::Result<()> {
    if folder.is_dir() || folder.parent().is_none() {
        return Ok(());
    }
    create_folder(parent(folder))?;
    match fs::create_dir(folder) {
        Err(_) if folder.is_dir() => {}
        // `AlreadyExists` is how a lost commit race is told, so it must not also mean a file in a folder's place.
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        other => other?,
    }
    sync_folder(parent(folder))
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    // Windows cannot open a folder as a file, and journals names by itself.
    if cfg!(unix) {
        File::open(folder)?.sync_all()
    } else {
        Ok(())
    }
}
