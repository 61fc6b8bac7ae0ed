use crate::MAX_QUEUED;

/// No message holds the database's URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("`database` must be sqlite:PATH or postgres://USER:PASSWORD@HOST/NAME")]
    InvalidUrl,

    #[error("`lease` in the `database` URL must be from a second to a day, such as ?lease=30s")]
    InvalidLease,

    #[error("this process lost its turn to run, having been silent for longer than its lease")]
    TurnLost,

    #[error("cannot open the run database {place}: {cause}. Check the `database` setting.")]
    Open { place: String, cause: String },

    #[error(
        "the run database {place} has format {found}, from a newer Lakewright. Upgrade, or point \
         `database` at a new one: only the run history is kept there."
    )]
    Newer { place: String, found: i64 },

    #[error("{MAX_QUEUED} different runs are already queued. Try again when some have finished.")]
    QueueFull,

    #[error("this Idempotency-Key was already used for a different request. Use a new key.")]
    KeyReused,

    /// The database failed; the same call may work later.
    #[error("the run database failed: {0}")]
    Unavailable(sqlx::Error),
}

// By hand, because `#[from]` would have error reports print the cause a second time.
impl From<sqlx::Error> for Error {
    fn from(cause: sqlx::Error) -> Self {
        Self::Unavailable(cause)
    }
}
