//! Parses and compiles models, analyses their plans, and says what a change calls for. No input or output.
//!
//! [`ParsedModels`] puts a project's models in order, and a [`Compiler`] plans each against its inputs' columns.
//! [`decide`] then compares what a table was built from with the [`Content`] that its inputs have now.

mod analysis;
mod compile;
mod content;
mod error;
mod fingerprint;
pub mod names;
mod output;
mod parse;
mod refusal;
mod rules;
mod state;
mod strategy;
#[cfg(test)]
mod tests;
mod work;

pub use analysis::partials::{Partials, STATES};
pub use compile::{Compiled, Compiler};
pub use content::{Content, Difference, DropSlice, Slices};
pub use error::{Error, Result};
pub use fingerprint::Fingerprint;
pub use parse::{Parsed, ParsedModels};
pub use refusal::{Refused, records};
pub use rules::{Rules, Sorted};
pub use state::ModelState;
pub use strategy::{Decision, Input, NO_INPUT_CHANGED, Occasion, Stored, decide};
pub use work::{Part, Replaced, Work};
