//! Reads text arrays as typed arrays.
//!
//! `1,234` and `03/04/2024` cannot be read alone, so reading takes two steps. A [`Survey`] sees all
//! of a file's values and decides each column's [`Notation`], or says why it cannot. Then [`parse`]
//! reads any part of a column in that notation.
//!
//! ```
//! use arrow_array::{StringArray, cast::AsArray, types::Float64Type};
//! use lakewright_values::{ColumnSpec, ColumnType, Conventions, Survey, parse};
//!
//! let spec = ColumnSpec::from(ColumnType::Double);
//! let prices = StringArray::from(vec!["1,234", "0,5", "free"]);
//!
//! let mut survey = Survey::new(&Conventions::default());
//! survey.observe("price", &spec, &prices);
//! let notation = survey.decide(Some(';'), "csv")?.of("price");
//!
//! let parsed = parse(&prices, &spec, notation, None);
//! assert_eq!(parsed.values.as_primitive::<Float64Type>().value(0), 1.234);
//! assert_eq!(parsed.invalid, [2]);
//! # Ok::<(), lakewright_values::Ambiguity>(())
//! ```
//!
//! A value that could only be guessed at is invalid: a refused row can be seen and a wrong number
//! cannot.

mod calendar;
mod cell;
mod column;
mod cursor;
mod evidence;
mod inference;
mod iso;
mod moment;
mod notation;
mod number;
mod numeral;
mod parse;
mod pattern;
mod survey;
mod unit;
mod zone;

pub use chrono_tz::Tz;
pub use column::{ColumnSpec, ColumnType, InvalidColumn};
pub use evidence::Ambiguity;
pub use inference::{Inference, Inferred};
pub use notation::{Conventions, DateOrder, DecimalMark, Notation, Notations, UnknownNotation};
pub use parse::{Parsed, parse};
pub use survey::Survey;

/// Raise it with any change that makes some text read as another value. The next run then types staged rows again.
pub const REVISION: u32 = 1;
