//! Parses and compiles models, analyses their plans, and says what a change calls for. No input or output.
//!
//! [`ParsedModels`] puts a project's models in order, and a [`Compiler`] plans each against its inputs' columns.
//! [`decide`] then compares what a table was built from with the [`Content`] that its inputs have now. Where
//! that does not say which rows to replace, [`changes`] finds them from the rows that left and came in the inputs.

mod analysis;
pub mod changes;
mod compile;
mod content;
mod drop_map;
mod error;
mod fingerprint;
mod history;
pub mod names;
mod output;
mod paging;
mod parse;
mod records;
mod reference;
mod refusal;
mod rules;
mod snapshots;
mod state;
mod strategy;
#[cfg(test)]
mod tests;
mod versions;
mod work;

pub use analysis::partials::{Partials, STATES};
pub use compile::{Compiled, Compiler};
pub use content::{Content, Difference, DropSlice, DropSlices, Slices};
pub use drop_map::DropMap;
pub use error::{Error, Result};
pub use fingerprint::Fingerprint;
pub use history::{Editions, History, OnlyDrops, Step};
pub use parse::{Parsed, ParsedModels};
pub use records::records;
pub use refusal::Refused;
pub use rules::{Rules, Sorted};
pub use snapshots::{EVENTS, Event, Origin, Snapshots};
pub use state::{Change, ModelState, PartialsBy};
pub use strategy::{Decision, Input, NO_INPUT_CHANGED, Occasion, Stored, decide};
pub use versions::IS_CURRENT;
pub use work::{Part, Replaced, Work};
