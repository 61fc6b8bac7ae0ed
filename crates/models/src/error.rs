use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use lakewright_project::Model;
use lakewright_sql::Refusal;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// A model's file needs an edit. The message names it.
    #[error("{0}")]
    InvalidModel(String),
    /// Its SQL does, and the file is yet to be named.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// A setting does not fit the SQL, or a row could not be worked on.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    pub(crate) fn in_model(self, model: &Model) -> Self {
        Self::InvalidModel(match &self {
            Self::Refused(refusal) => format!(
                "{}, line {}: {self}",
                model.file,
                refusal.line_in(&model.sql)
            ),
            _ => format!("{}: {self}", model.file),
        })
    }

    /// A check is in the settings, so a line within it would mislead.
    pub(crate) fn in_check(self, name: &str) -> Self {
        self.in_setting(&format!("check `{name}`"))
    }

    pub(crate) fn in_setting(self, setting: &str) -> Self {
        Self::Failed(format!("{setting}: {self}"))
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Self::Refused(error.into())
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
