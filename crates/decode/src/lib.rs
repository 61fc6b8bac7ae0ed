//! Reads a file's bytes as text batches and malformed records.
//!
//! Compression, encoding, dialect and the header's place are detected. Every record becomes a row
//! or a [`Malformed`] with its raw text, and a file that cannot be trusted is an [`Error`].
//!
//! ```
//! use lakewright_decode::{ReadOptions, Reader};
//!
//! let file = std::io::Cursor::new(b"Ventas\n\nID;Poblaci\xf3n\n1;Le\xf3n\n2\n");
//! let mut reader = Reader::open(Box::new(file), "ventas.csv", &ReadOptions::default())?;
//! assert_eq!(reader.columns(), ["id", "poblacion"]);
//!
//! let chunk = reader.next_chunk()?.expect("the file has records");
//! assert_eq!(chunk.columns[1].value(0), "León");
//! assert_eq!((chunk.malformed[0].line, chunk.malformed[0].rule), (5, "too_few_fields"));
//! assert!(reader.next_chunk()?.is_none());
//! assert_eq!(reader.detected().encoding.as_deref(), Some("windows-1252"));
//! # Ok::<(), lakewright_decode::Error>(())
//! ```
//!
//! Bytes pass through `input`, `unpack`, `text` and `window`, and then through the module of
//! their format, which is a `Table` to the `reader`. Each holds a block or a record at a time.
//! A `workbook` writes its sheet out as delimited text, so that one set of rules finds the table in both.

mod charset;
mod chunk;
mod damage;
mod delimited;
mod error;
mod format;
mod input;
mod json;
mod names;
mod options;
mod parquet;
mod reader;
pub mod rule;
mod table;
mod text;
mod unpack;
mod window;
mod workbook;
mod zip_member;

pub use chunk::{Chunk, Malformed};
pub use damage::Damage;
pub use error::{Error, Rejection};
pub use input::Input;
pub use names::{RESERVED_COLUMNS, column_name, is_numbered};
pub use options::{Delimiter, Encoding, InvalidSetting, Mark, ReadOptions, Sheet, ShortRows};
pub use reader::{Place, Reader, Span};
pub use table::Detected;

/// Raise it with any change that gives some delimited file other rows or columns, or lets a rejected one load.
/// The next run then looks at the landing files again.
pub const REVISION: u32 = 1;
