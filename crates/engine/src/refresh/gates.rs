//! Keeps a version of a model from being published: `min_rows` and `max_refused`.

use lakewright_project::{Allowance, Model};
use lakewright_sql::wording::count;

use crate::{Error, Result};

/// Both counts are of the whole table, so the verdict does not depend on how much of it was computed.
pub(super) fn check(model: &Model, kept: u64, refused: u64) -> Result<()> {
    let is_exceeded = |allowance| match allowance {
        Allowance::Rows(most) => refused > most,
        Allowance::Share(most) => refused as f64 / (kept + refused).max(1) as f64 > most,
    };
    let fault = match model.min_rows {
        _ if model.max_refused.is_some_and(is_exceeded) => format!(
            "its rules would refuse {refused} of {}, which is more than `max_refused` allows",
            count(kept + refused, "row")
        ),
        Some(least) if kept < least => format!(
            "it would have {}, and `min_rows` is {least}",
            count(kept, "row")
        ),
        _ => return Ok(()),
    };
    Err(Error::Failed(format!(
        "{fault}. Correct or retract the file at fault, or change that setting in {}",
        model.file
    )))
}
