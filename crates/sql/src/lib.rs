//! DataFusion as Lakewright speaks it: safe parsing, functions, rewrites, operators. It knows no table.
//!
//! SQL goes through [`parse_statement`] and [`plan`], in a [`session`]. On the way `syntax` respells it, `names` writes
//! out what depends on the columns at hand, and `rewrites` changes the plan. What comes out gives the right answer, and
//! anything else is a [`Refusal`].

mod arguments;
mod formats;
mod functions;
mod grammar;
mod names;
mod operators;
mod planning;
mod plans;
mod refusal;
mod rewrites;
mod session;
mod syntax;
#[cfg(test)]
mod tests;
mod text;
pub mod wording;

pub use arguments::{Argument, bind_arguments, placeholder_types};
pub use functions::numbers::canonical;
pub use functions::{aggregate_functions, mended, scalar_functions};
pub use names::Unasked;
pub use operators::doubles::with_canonical_doubles;
pub use operators::streams::StreamsExec;
pub use planning::{plan, plan_expression, rehearse};
pub use plans::{bind, has_subtotals, scans_of, table_name, unaliased};
pub use refusal::Refusal;
pub use session::{execute, in_one_stream, register, session, stream};
pub use syntax::volatile_function;
pub use text::{
    Limits, bind_date, bind_values, meaningful_tokens, parse_expression, parse_statement,
};

/// Stored with each model's table. Raise it with any change that makes some SQL give another result, and the first run
/// after the upgrade rebuilds the models.
pub const REVISION: u32 = 2;
