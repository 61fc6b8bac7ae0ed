//! The turn on PostgreSQL: an advisory lock in a transaction, which the server ends unless its holder keeps speaking.
//!
//! So the lock is free at once when its holder dies, and after one lease when it freezes. No clock but the server's counts.

use std::io::ErrorKind;
use std::sync::{Arc, Weak};
use std::time::Duration;

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::sync::Mutex;
use url::Url;

use crate::Error;
use crate::database::{CONNECT_TIMEOUT, within};

const DEFAULT_LEASE: Duration = Duration::from_secs(30);
const RENEWALS_PER_LEASE: u32 = 6;
const LOCK_NOT_AVAILABLE: &str = "55P03";

pub(crate) const HOLDER: &str = "
    SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND datname = current_database()
      AND classid = 0 AND objid = 'runs'::regclass::oid";

#[derive(Clone)]
pub(crate) struct Postgres {
    pub url: Url,
    pub lease: Duration,
}

/// Released when dropped. The session is None once it has failed.
pub(crate) struct Lease {
    session: Arc<Mutex<Option<PgConnection>>>,
    length: Duration,
}

impl Postgres {
    /// Takes the parameter `lease` out of the URL.
    pub fn new(mut url: Url) -> Result<Self, Error> {
        let pairs = url.query_pairs().into_owned();
        let (leases, others): (Vec<_>, Vec<_>) = pairs.partition(|(key, _)| key == "lease");
        let Some((_, text)) = leases.last() else {
            return Ok(Self {
                url,
                lease: DEFAULT_LEASE,
            });
        };
        url.query_pairs_mut().clear().extend_pairs(others);
        let lease = humantime::parse_duration(text).ok();
        let lease = lease.filter(|lease| (1..=86_400).contains(&lease.as_secs()));
        Ok(Self {
            url,
            lease: lease.ok_or(Error::InvalidLease)?,
        })
    }

    /// Each wait is short and on a new connection, so that a server which has gone without a word is noticed.
    pub async fn wait_for_lease(&self, holder: &str) -> sqlx::Result<Lease> {
        loop {
            let mut session = self.begin(holder).await?;
            let lock = sqlx::query("SELECT pg_advisory_xact_lock('runs'::regclass::oid::bigint)");
            match within(self.lease, lock.execute(&mut session)).await {
                Ok(_) => return Ok(Lease::keep(session, self.lease)),
                Err(sqlx::Error::Database(error))
                    if error.code().as_deref() == Some(LOCK_NOT_AVAILABLE) =>
                {
                    let _ = within(self.lease, session.close()).await;
                }
                Err(sqlx::Error::Io(error)) if error.kind() == ErrorKind::TimedOut => {}
                Err(error) => return Err(error),
            }
        }
    }

    pub async fn try_lease(&self, holder: &str) -> sqlx::Result<Option<Lease>> {
        let mut session = self.begin(holder).await?;
        let lock =
            sqlx::query_scalar("SELECT pg_try_advisory_xact_lock('runs'::regclass::oid::bigint)");
        let is_taken: bool = within(self.lease, lock.fetch_one(&mut session)).await?;
        Ok(is_taken.then(|| Lease::keep(session, self.lease)))
    }

    async fn begin(&self, holder: &str) -> sqlx::Result<PgConnection> {
        let lease = self.lease.as_millis();
        // A stricter isolation would keep a snapshot, and hold up the server's vacuum. `transaction_timeout` came with version 17.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED;
             SET LOCAL idle_in_transaction_session_timeout = {lease};
             SET LOCAL lock_timeout = {}; SET LOCAL statement_timeout = 0;
             SELECT set_config(name, '0', true) FROM pg_settings WHERE name = 'transaction_timeout'",
            lease / 2
        );
        within(CONNECT_TIMEOUT, async {
            let mut session = PgConnection::connect(self.url.as_str()).await?;
            sqlx::raw_sql(AssertSqlSafe(begin))
                .execute(&mut session)
                .await?;
            let name = sqlx::query("SELECT set_config('application_name', $1, true)");
            name.bind(holder).execute(&mut session).await?;
            Ok(session)
        })
        .await
    }
}

impl Lease {
    fn keep(session: PgConnection, length: Duration) -> Self {
        let session = Arc::new(Mutex::new(Some(session)));
        tokio::spawn(renew_while_held(Arc::downgrade(&session), length));
        Self { session, length }
    }

    /// False if it has been lost.
    pub async fn renew(&self) -> bool {
        let mut session = self.session.lock().await;
        if let Some(open) = &mut *session
            && within(self.length, sqlx::raw_sql("SELECT 1").execute(open))
                .await
                .is_err()
        {
            *session = None;
        }
        session.is_some()
    }
}

async fn renew_while_held(session: Weak<Mutex<Option<PgConnection>>>, length: Duration) {
    loop {
        tokio::time::sleep(length / RENEWALS_PER_LEASE).await;
        let Some(session) = session.upgrade() else {
            return;
        };
        if !(Lease { session, length }).renew().await {
            return;
        }
    }
}
