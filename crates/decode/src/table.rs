//! What every format gives the reader: a table of text, and an account of how it was read.

use serde::{Deserialize, Serialize};

use crate::chunk::ChunkBuilder;
use crate::{Chunk, Error};

/// Why a file was read as it was.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Detected {
    /// `csv` for all delimited text, else `jsonl`, `json`, `geojson`, `parquet`, `xlsx`, `xlsb`, `xls` or `ods`.
    pub format: String,
    pub compression: Option<String>,
    pub encoding: Option<String>,
    /// `None` for a file of one column, as for the other formats.
    pub delimiter: Option<char>,
    pub quote: Option<char>,
    /// `None` where a quote is escaped by doubling it.
    pub escape: Option<char>,
    /// The lines above the header.
    pub skipped_lines: u64,
    /// Their text, or the start of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub skipped_text: Option<Box<str>>,
    /// What the reader did or doubts that the user should hear of.
    pub notes: Vec<String>,
}

/// What each format provides.
pub(crate) trait Table: Send {
    fn columns(&self) -> &[String];

    /// Adds records until the chunk is full or the file ends.
    fn fill(&mut self, chunk: &mut ChunkBuilder) -> Result<(), Error>;

    /// Has the last word on each chunk.
    fn finish(&self, _chunk: &mut Chunk) {}

    /// Whether the columns are numbered because the first row turned out to be data.
    fn lacks_header(&self) -> bool {
        false
    }

    fn describe(&self, detected: &mut Detected);
}
