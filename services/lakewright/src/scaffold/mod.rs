//! Writes what a user starts from: a project, a source for a file, and made-up landing files.

pub mod add;
pub mod demo;
pub mod examples;
