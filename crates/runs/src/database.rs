//! Connecting, migrating, and the one way to begin a change.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{
    Any, AnyConnection, AnyPool, AssertSqlSafe, ConnectOptions, Connection, SqlStr, Transaction,
};
use tokio::sync::Mutex;
use url::Url;

use crate::Error;
use crate::lease::Postgres;

const MIGRATIONS: [(i64, &str, &str); 2] = [
    (1, "runs", include_str!("../../../migrations/0001_runs.sql")),
    (
        2,
        "facts",
        include_str!("../../../migrations/0002_facts.sql"),
    ),
];

const IN_MEMORY: &str = "sqlite::memory:";
pub(crate) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const PING_TIMEOUT: Duration = Duration::from_secs(2);

/// A handle on the run database. Clones share their connections.
#[derive(Clone)]
pub struct RunStore {
    pub(crate) pool: AnyPool,
    pub(crate) backend: Backend,
}

#[derive(Clone)]
pub(crate) enum Backend {
    Sqlite(PathBuf),
    /// `sqlite::memory:`. No other process can see it, so a mutex is all the lock it needs.
    Memory(Arc<Mutex<()>>),
    Postgres(Postgres),
}

/// A transaction that has raised the revision, and so is the only one writing.
pub(crate) struct Change {
    pub transaction: Transaction<'static, Any>,
    pub revision: i64,
}

impl RunStore {
    /// Opens `sqlite:PATH` or `postgres://...`, creating or upgrading its tables.
    pub async fn open(url: &str) -> Result<Self, Error> {
        Self::connect(Backend::parse(url)?).await
    }

    /// Like [`open`](Self::open), but `None` rather than a new SQLite file.
    pub async fn open_existing(url: &str) -> Result<Option<Self>, Error> {
        match Backend::parse(url)? {
            Backend::Sqlite(file) if !file.exists() => Ok(None),
            backend => Self::connect(backend).await.map(Some),
        }
    }

    async fn connect(backend: Backend) -> Result<Self, Error> {
        sqlx::any::install_default_drivers();
        let options = backend.options()?;
        if let Backend::Sqlite(file) = &backend
            && let Some(folder) = file.parent()
        {
            std::fs::create_dir_all(folder).map_err(|cause| backend.cannot_open(cause))?;
        }
        backend.migrate(&options).await?;

        let pool = backend.pool_options().connect_with(options).await;
        let pool = pool.map_err(|cause| backend.cannot_open(cause))?;
        if let Backend::Memory(_) = backend {
            // Its tables went with the connection that made them.
            let migrated = migrator().run(&pool).await;
            migrated.map_err(|cause| backend.cannot_open(cause))?;
        }
        Ok(Self { pool, backend })
    }

    /// A number that grows with every change to any run.
    pub async fn revision(&self) -> Result<i64, Error> {
        self.in_time(async {
            let query = sqlx::query_scalar("SELECT value FROM revision");
            Ok(query.fetch_one(&self.pool).await?)
        })
        .await
    }

    /// After a failover that closes no socket, PostgreSQL's answer would be awaited for ever.
    pub(crate) async fn in_time<T>(
        &self,
        call: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        match &self.backend {
            Backend::Postgres(server) => within(server.lease, async { Ok(call.await) }).await?,
            Backend::Sqlite(_) | Backend::Memory(_) => call.await,
        }
    }

    /// Lets SQLite fold its write-ahead log into the database file and remove it.
    pub async fn close(&self) {
        let _ = tokio::time::timeout(CONNECT_TIMEOUT, self.pool.close()).await;
    }

    pub(crate) async fn begin_change(&self) -> Result<Change, Error> {
        let mut transaction = self.pool.begin().await?;
        let revision = sqlx::query_scalar("UPDATE revision SET value = value + 1 RETURNING value")
            .fetch_one(&mut *transaction)
            .await?;
        Ok(Change {
            transaction,
            revision,
        })
    }
}

impl Change {
    pub fn connection(&mut self) -> &mut AnyConnection {
        &mut self.transaction
    }

    pub async fn commit(self) -> Result<(), Error> {
        Ok(self.transaction.commit().await?)
    }
}

impl Backend {
    fn parse(url: &str) -> Result<Self, Error> {
        if url == IN_MEMORY {
            return Ok(Self::Memory(Arc::default()));
        }
        if let Some(path) = url.strip_prefix("sqlite:") {
            let path = path.strip_prefix("//").unwrap_or(path);
            let file = std::path::absolute(path).map_err(|_| Error::InvalidUrl)?;
            return Ok(Self::Sqlite(file));
        }
        match Url::parse(url) {
            Ok(url) if matches!(url.scheme(), "postgres" | "postgresql") => {
                Postgres::new(url).map(Self::Postgres)
            }
            _ => Err(Error::InvalidUrl),
        }
    }

    fn options(&self) -> Result<AnyConnectOptions, Error> {
        let url = match self {
            Self::Postgres(server) => server.url.to_string(),
            Self::Memory(_) => IN_MEMORY.to_owned(),
            Self::Sqlite(file) => {
                let path = file.as_os_str().as_encoded_bytes();
                let path =
                    percent_encoding::percent_encode(path, percent_encoding::NON_ALPHANUMERIC);
                format!("sqlite:{path}?mode=rwc")
            }
        };
        url.parse().map_err(|_| Error::InvalidUrl)
    }

    fn pool_options(&self) -> AnyPoolOptions {
        let pool = AnyPoolOptions::new().acquire_timeout(CONNECT_TIMEOUT);
        if let Self::Postgres(server) = self {
            let lease = server.lease;
            // The pool's own pings have no time limit, so a connection that has gone silent would keep its place.
            return pool
                .max_connections(8)
                .test_before_acquire(false)
                .before_acquire(|connection, _| Box::pin(answers(connection)))
                .after_release(|connection, _| Box::pin(answers(connection)))
                .after_connect(move |connection, _| {
                    // An instance that freezes within a change would keep all others from writing.
                    let sql = format!(
                        "SET idle_in_transaction_session_timeout = {}",
                        lease.as_millis()
                    );
                    Box::pin(async move {
                        sqlx::query(AssertSqlSafe(sql))
                            .execute(connection)
                            .await
                            .map(drop)
                    })
                });
        }
        // Every statement is brief, so callers do better to queue for one connection than to
        // sleep and retry on SQLite's write lock.
        pool.max_connections(1)
            .idle_timeout(None)
            .max_lifetime(None)
            .test_before_acquire(false)
            .after_connect(|connection, _| {
                let settings = sqlx::query("PRAGMA synchronous = NORMAL");
                Box::pin(async move { settings.execute(connection).await.map(drop) })
            })
    }

    async fn migrate(&self, options: &AnyConnectOptions) -> Result<(), Error> {
        // PostgreSQL's migrator takes a lock. SQLite's does not, so of two processes that find a
        // new file one may fail, and then finds the work done when it looks again.
        let mut tries_left = if matches!(self, Self::Sqlite(_)) {
            20
        } else {
            0
        };
        loop {
            match self.try_migrate(options).await {
                Ok(()) => return Ok(()),
                Err(MigrateError::VersionMissing(found)) => {
                    let place = self.place();
                    return Err(Error::Newer { place, found });
                }
                Err(_) if tries_left > 0 => tries_left -= 1,
                Err(MigrateError::Execute(cause)) => return Err(self.cannot_open(cause)),
                Err(cause) => return Err(self.cannot_open(cause)),
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    /// Connects without the pool, which would report a refused connection as a mere time-out.
    async fn try_migrate(&self, options: &AnyConnectOptions) -> Result<(), MigrateError> {
        let mut connection = within(CONNECT_TIMEOUT, options.connect()).await?;
        if let Self::Sqlite(_) = self {
            let settings = sqlx::query("PRAGMA journal_mode = WAL");
            settings.execute(&mut connection).await?;
        }
        migrator().run(&mut connection).await?;
        Ok(connection.close().await?)
    }

    /// Where the database is, without credentials.
    fn place(&self) -> String {
        match self {
            Self::Sqlite(file) => file.display().to_string(),
            Self::Memory(_) => IN_MEMORY.to_owned(),
            Self::Postgres(Postgres { url, .. }) => {
                let host = url.host_str().unwrap_or_default();
                format!(
                    "postgres://{host}:{}{}",
                    url.port().unwrap_or(5432),
                    url.path()
                )
            }
        }
    }

    pub fn cannot_open(&self, cause: impl Display) -> Error {
        Error::Open {
            place: self.place(),
            cause: cause.to_string(),
        }
    }
}

fn migrator() -> Migrator {
    let migrations = MIGRATIONS.map(|(version, name, sql)| {
        let sql = SqlStr::from_static(sql);
        Migration::new(version, name.into(), MigrationType::Simple, sql, false)
    });
    Migrator::with_migrations(migrations.into())
}

async fn answers(connection: &mut AnyConnection) -> sqlx::Result<bool> {
    within(PING_TIMEOUT, connection.ping()).await.map(|()| true)
}

pub(crate) async fn within<T>(
    limit: Duration,
    call: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<T> {
    let timed_out = |_| std::io::Error::from(std::io::ErrorKind::TimedOut);
    tokio::time::timeout(limit, call).await.map_err(timed_out)?
}
