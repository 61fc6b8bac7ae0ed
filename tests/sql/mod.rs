//! A model's SQL gives the right answer or a plain refusal. Single queries are tested in `crates/sql`; here is what takes
//! stored tables, several runs or another engine.

mod stored;
mod upgrade;
