//! What every format gives the reader: a table of text, and an account of how it was read.

use serde::{Deserialize, Serialize};

use crate::chunk::ChunkBuilder;
use crate::{Chunk, Error, Span};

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

    /// As [`Reader::on_threads`](crate::Reader::on_threads).
    fn use_threads(&mut self, _threads: usize, _piece_bytes: usize) {}

    /// The next chunk, if other threads have made it.
    fn ready(&mut self) -> Result<Option<Chunk>, Error> {
        Ok(None)
    }

    /// As [`Reader::cut_in`](crate::Reader::cut_in). The next two are only for a format that has cuts.
    fn cut_in(&self, _bytes: &[u8]) -> Option<usize> {
        None
    }

    fn keep_to(&mut self, _span: Span) -> Result<(), Error> {
        Err(Error::needs_whole_file())
    }

    /// Once it is read: whether it bears on no other span.
    fn check_span(&self, _span: Span) -> Result<(), Error> {
        Ok(())
    }

    /// Has the last word on each chunk.
    fn finish(&self, _chunk: &mut Chunk) {}

    /// Whether the columns are numbered because the first row turned out to be data.
    fn lacks_header(&self) -> bool {
        false
    }

    fn describe(&self, detected: &mut Detected);
}
