//! From a model's SQL to its table: parse, compile, decide what to compute, and compute it.

mod checks;
mod compile;
mod inputs;
mod lineage;
mod method;
mod parse;
mod partials;
mod partitions;
mod refresh;
mod sink;
mod strategy;

pub(crate) use checks::Sorted;
pub(crate) use compile::{Compiled, Compiler};
pub(crate) use inputs::{Inputs, Part};
pub(crate) use parse::{Parsed, ParsedModels, table};
pub(crate) use partitions::has_subtotals;
pub(crate) use refresh::Refresh;
pub(crate) use sink::{Sink, Written};
pub(crate) use strategy::{Decision, ModelState, Occasion, Work, decide};
