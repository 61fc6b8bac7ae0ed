use arrow::error::ArrowError;
use datafusion::error::DataFusionError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// A model's file needs an edit. The message names it.
    #[error("{0}")]
    InvalidModel(String),
    /// A plan or a row could not be worked on.
    #[error("{0}")]
    Failed(String),
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Self::Failed(match error.find_root() {
            DataFusionError::External(cause) => cause.to_string(),
            root => root.strip_backtrace(),
        })
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<lakewright_lake::Error> for Error {
    fn from(error: lakewright_lake::Error) -> Self {
        Self::Failed(error.to_string())
    }
}
