//! A lock that dies with its process, so that nobody waits after a crash.

use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::path::Path;

use tokio::sync::OwnedMutexGuard;

use crate::database::Backend;
use crate::lease::{self, Lease};
use crate::{Error, RunStore};

/// Released when dropped.
pub(crate) enum Lock {
    /// A lock on a file beside the SQLite database.
    File {
        _file: File,
    },
    /// For a database in memory.
    Local {
        _guard: OwnedMutexGuard<()>,
    },
    Leased(Lease),
}

impl Lock {
    /// Waits in line, so that a busy service cannot keep a command out for ever.
    pub async fn acquire(backend: &Backend) -> Result<Self, Error> {
        match backend {
            Backend::Memory(mutex) => Ok(Self::Local {
                _guard: mutex.clone().lock_owned().await,
            }),
            Backend::Sqlite(database) => {
                let locked = wait_for_file(database).await;
                locked
                    .map(Self::signed)
                    .map_err(|cause| backend.cannot_open(cause))
            }
            Backend::Postgres(server) => {
                Ok(Self::Leased(server.wait_for_lease(&this_process()).await?))
            }
        }
    }

    pub async fn try_acquire(backend: &Backend) -> Result<Option<Self>, Error> {
        match backend {
            Backend::Memory(mutex) => {
                let guard = mutex.clone().try_lock_owned().ok();
                Ok(guard.map(|_guard| Self::Local { _guard }))
            }
            Backend::Sqlite(database) => {
                let file = lock_file(database).map_err(|cause| backend.cannot_open(cause))?;
                match file.try_lock() {
                    Ok(()) => Ok(Some(Self::signed(file))),
                    Err(TryLockError::WouldBlock) => Ok(None),
                    Err(TryLockError::Error(cause)) => Err(backend.cannot_open(cause)),
                }
            }
            Backend::Postgres(server) => {
                Ok(server.try_lease(&this_process()).await?.map(Self::Leased))
            }
        }
    }

    /// The name is only for show, so a full disk does not cost the lock.
    fn signed(mut _file: File) -> Self {
        let name = this_process();
        let _ = _file
            .write_all(name.as_bytes())
            .and_then(|()| _file.set_len(name.len() as u64));
        Self::File { _file }
    }

    pub async fn is_held(&self) -> bool {
        match self {
            Self::Leased(lease) => lease.renew().await,
            Self::File { .. } | Self::Local { .. } => true,
        }
    }
}

impl RunStore {
    /// The process that has the turn, if any, as `process 12 on host`.
    pub async fn turn_holder(&self) -> Result<Option<String>, Error> {
        match &self.backend {
            Backend::Memory(mutex) => Ok(mutex.try_lock().is_err().then(this_process)),
            Backend::Sqlite(database) => {
                let file = File::open(database.with_added_extension("lock")).ok();
                let held = file.filter(|file| file.try_lock_shared().is_err());
                let name = |file| {
                    io::read_to_string(file)
                        .ok()
                        .filter(|name| !name.is_empty())
                };
                Ok(held.map(|file| name(file).unwrap_or("another process".into())))
            }
            Backend::Postgres(_) => {
                let holder = sqlx::query_scalar(lease::HOLDER).fetch_optional(&self.pool);
                self.in_time(async { Ok(holder.await?) }).await
            }
        }
    }
}

fn this_process() -> String {
    let host = whoami::hostname().unwrap_or("an unnamed host".into());
    format!("process {} on {host}", std::process::id())
}

fn lock_file(database: &Path) -> io::Result<File> {
    let path = database.with_added_extension("lock");
    File::options()
        .create(true)
        .write(true)
        .truncate(false)
        .open(path)
}

/// The wait cannot be interrupted, so it gets a thread that no runtime will wait for at exit. If
/// the caller has gone by the time the lock comes, the failed send releases it.
async fn wait_for_file(database: &Path) -> io::Result<File> {
    let file = lock_file(database)?;
    let (sender, receiver) = tokio::sync::oneshot::channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(file.lock().map(|()| file))))?;
    receiver.await.map_err(io::Error::other)?
}
