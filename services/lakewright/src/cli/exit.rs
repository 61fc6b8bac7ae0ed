//! Exit codes: 1 for work that failed, and 2 for a mistake of the caller's.

use std::process::ExitCode;

use lakewright_engine::Error;

use super::terminal;
use crate::process::WrongCall;

pub fn report_failure(failure: anyhow::Error) -> ExitCode {
    terminal::note(&format!(
        "error: {}",
        terminal::paragraph(&format!("{failure:#}"))
    ));
    let wrong_call = failure.is::<WrongCall>()
        || failure.is::<lakewright_project::Error>()
        || matches!(
            failure.downcast_ref(),
            Some(lakewright_runs::Error::InvalidUrl | lakewright_runs::Error::InvalidLease)
        )
        || failure.downcast_ref().is_some_and(is_callers_fault);
    ExitCode::from(if wrong_call { 2 } else { 1 })
}

pub fn is_callers_fault(error: &Error) -> bool {
    matches!(
        error,
        Error::InvalidProject(_) | Error::InvalidRequest(_) | Error::NotFound(_)
    )
}

pub fn exit_code(succeeded: bool) -> ExitCode {
    if succeeded {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
