//! DataFusion as Lakewright speaks it: safe parsing, functions, rewrites, operators. It knows no table.

mod functions;
mod operators;
mod plans;
mod rewrites;
mod session;
mod text;
pub mod wording;

pub use plans::{bind, has_subtotals, scans_of, table_name, unaliased};
pub use session::{execute, register, scalar_functions, session};
pub use text::{Limits, bind_values, parse_expression, parse_statement};
