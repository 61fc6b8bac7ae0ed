//! Why a file could not be read.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Either kind voids every chunk that the file has given so far.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Storage failed. The file may be sound, so try again.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// These bytes cannot be read with these settings. Trying again is of no use.
    #[error("{0}")]
    Rejected(Rejection),
}

/// What is wrong with a file, and what to do about it.
#[derive(Debug)]
pub struct Rejection {
    pub line: Option<u64>,
    pub cause: String,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.cause),
            None => f.write_str(&self.cause),
        }
    }
}

impl Error {
    pub(crate) fn rejected(cause: impl Into<String>) -> Self {
        Self::Rejected(Rejection {
            line: None,
            cause: cause.into(),
        })
    }

    pub(crate) fn at(line: u64, cause: impl Into<String>) -> Self {
        Self::Rejected(Rejection {
            line: Some(line),
            cause: cause.into(),
        })
    }

    /// Calls a library that reads `what`, and may fail or panic if that is damaged.
    pub(crate) fn guarding<T, E: fmt::Display>(
        what: &str,
        action: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, Self> {
        let cause = match catch_unwind(AssertUnwindSafe(action)) {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "its parts contradict each other".to_owned(),
        };
        Err(Self::rejected(format!(
            "the {what} is truncated or corrupt ({cause}); copy or export it again"
        )))
    }

    pub(crate) fn expands(limit: u64) -> Self {
        Self::rejected(format!(
            "the file expands to over 1 GiB and more than {limit} times its size; if it is \
             meant to, raise `max_expansion`"
        ))
    }

    /// For the reader of a span, whose caller then reads on by itself.
    pub(crate) fn needs_whole_file() -> Self {
        Self::rejected("this part of the file cannot be read without the rest")
    }

    pub(crate) fn empty() -> Self {
        Self::rejected("the file is empty; export it again")
    }

    pub(crate) fn long_record(line: u64, limit: usize) -> Self {
        let limit = match limit % (1 << 20) {
            0 => format!("{} MiB", limit >> 20),
            _ => format!("{limit} bytes"),
        };
        Self::at(
            line,
            format!(
                "a record is longer than the limit of {limit}; if it is meant to be, raise `max_record_bytes`"
            ),
        )
    }

    pub(crate) fn many_columns(limit: usize) -> Self {
        Self::rejected(format!(
            "the file has more than the limit of {limit} columns; if it is meant to, raise `max_columns`"
        ))
    }
}
