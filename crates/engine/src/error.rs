use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use parquet::errors::ParquetError;
use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, sorted by who can put it right.
#[derive(Clone, Debug, thiserror::Error, Serialize, Deserialize)]
pub enum Error {
    /// The project's files or settings need an edit. No data was touched.
    #[error("{0}")]
    InvalidProject(String),
    /// The call was wrong, and the same call will fail again.
    #[error("{0}")]
    InvalidRequest(String),
    #[error("{0}")]
    NotFound(String),
    /// A store failed. Trying again may work.
    #[error("{0}")]
    Storage(String),
    /// The work needed more time or memory than it was given.
    #[error("{0}")]
    Limit(String),
    #[error("the run was cancelled")]
    Cancelled,
    /// The data, or what the lake holds, stopped the work.
    #[error("{0}")]
    Failed(String),
}

impl From<lakewright_lake::Error> for Error {
    fn from(error: lakewright_lake::Error) -> Self {
        use lakewright_lake::Error as Lake;
        match error {
            Lake::Storage(message) => Self::Storage(message),
            Lake::Settings(message) => Self::InvalidProject(message),
            Lake::Foreign(message) | Lake::Incompatible(message) | Lake::Data(message) => {
                Self::Failed(message)
            }
        }
    }
}

impl From<lakewright_models::Error> for Error {
    fn from(error: lakewright_models::Error) -> Self {
        match error {
            lakewright_models::Error::InvalidModel(message) => Self::InvalidProject(message),
            other => Self::Failed(other.to_string()),
        }
    }
}

impl From<lakewright_sql::Refusal> for Error {
    fn from(refusal: lakewright_sql::Refusal) -> Self {
        Self::InvalidRequest(refusal.message)
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Self::from(&error)
    }
}

impl From<&DataFusionError> for Error {
    fn from(error: &DataFusionError) -> Self {
        match error.find_root() {
            DataFusionError::External(cause) => match cause.downcast_ref::<Self>() {
                Some(own) => own.clone(),
                None if cause.is::<object_store::Error>() => Self::Storage(cause.to_string()),
                None => Self::Failed(cause.to_string()),
            },
            DataFusionError::ParquetError(cause) if is_storage_fault(cause) => {
                Self::Storage(cause.to_string())
            }
            DataFusionError::ObjectStore(cause) => Self::Storage(cause.to_string()),
            DataFusionError::IoError(cause) => Self::Storage(cause.to_string()),
            DataFusionError::ResourcesExhausted(cause) => Self::Limit(format!(
                "the SQL needs more memory than it may use; `memory_limit` sets that. {cause}"
            )),
            // These can hold a dump of the plan.
            root @ (DataFusionError::Plan(_)
            | DataFusionError::NotImplemented(_)
            | DataFusionError::Internal(_)) => {
                tracing::debug!(
                    cause = root.strip_backtrace(),
                    "DataFusion could not run a plan"
                );
                Self::Failed(lakewright_sql::Refusal::from(root).message)
            }
            DataFusionError::ArrowError(cause, _)
                if matches!(**cause, ArrowError::DivideByZero) =>
            {
                Self::Failed("Divide by zero. Write x / nullif(y, 0) to get null for it".into())
            }
            root => Self::Failed(root.strip_backtrace()),
        }
    }
}

fn is_storage_fault(error: &ParquetError) -> bool {
    match error {
        ParquetError::External(_) => true,
        // DataFusion turns the cause into text when it cannot fetch a file's footer.
        ParquetError::General(message) => message.contains("Object Store error"),
        _ => false,
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        if error.is_cancelled() {
            Self::Cancelled
        } else {
            Self::Failed(format!("a bug in Lakewright stopped the work: {error}"))
        }
    }
}

/// Why a step did not get through.
#[derive(Debug)]
pub(crate) enum Halt {
    /// Another process committed first, so what was worked out is out of date.
    Overtaken,
    Error(Error),
}

impl<E: Into<Error>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}
