//! A file of any format, chunk by chunk.

use serde::{Deserialize, Serialize};

use crate::chunk::ChunkBuilder;
use crate::delimited::{Delimited, SEARCHED_BYTES};
use crate::format::Format;
use crate::json::Json;
use crate::parquet::Parquet;
use crate::table::{Detected, Table};
use crate::unpack::Package;
use crate::workbook::Workbook;
use crate::{Chunk, Damage, Error, Input, ReadOptions};

/// The start of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub offset: u64,
    /// From 1.
    pub line: u64,
}

/// Some of a file's records. `None` is its start or its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub from: Option<Place>,
    pub to: Option<Place>,
}

/// Reads one file, on the calling thread unless it is given more.
pub struct Reader {
    table: Box<dyn Table>,
    chunk: ChunkBuilder,
    /// The part that is known at the start.
    detected: Detected,
    max_malformed: f64,
    damage: Damage,
    span: Option<Span>,
}

impl Reader {
    /// Reads as far as it must to know the columns. The extension of `file_name` gives the format, unless it is a workbook.
    pub fn open(
        input: Box<dyn Input>,
        file_name: &str,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        let package = Package::open(input, options.max_expansion)?;
        let format = Format::of(&package, file_name)?;
        let table: Box<dyn Table> = match format {
            Format::Delimited => Box::new(Delimited::open(&package, options)?),
            Format::Workbook => Box::new(Workbook::open(&package, options)?),
            Format::Parquet => Box::new(Parquet::open(&package, options)?),
            Format::Json | Format::JsonLines | Format::GeoJson => {
                Box::new(Json::open(&package, format, options)?)
            }
        };

        let mut notes = Vec::new();
        if let Some(member) = package
            .member()
            .filter(|member| !member.passed_over.is_empty())
        {
            let (others, first) = (member.passed_over.len(), &member.passed_over[0]);
            notes.push(format!(
                "read {} from the archive, and passed over {others} more, such as {first}",
                member.name
            ));
        }
        let columns = table.columns();
        check_is_known(columns, options)?;
        let detected = Detected {
            format: format.name().to_owned(),
            compression: package.compression().map(str::to_owned),
            notes,
            ..Detected::default()
        };
        Ok(Self {
            chunk: ChunkBuilder::new(columns.len()),
            table,
            detected,
            max_malformed: options.max_malformed,
            damage: Damage::default(),
            span: None,
        })
    }

    /// Has so many threads cut delimited text into columns, each `piece_bytes` at a time. The records stay the same.
    pub fn on_threads(mut self, threads: usize, piece_bytes: usize) -> Self {
        self.table.use_threads(threads, piece_bytes);
        self
    }

    /// Where a record probably begins in some of the file's bytes. None for a file that can only be read whole, as all but
    /// delimited text in UTF-8 without compression.
    ///
    /// The line of that place is one more than the line feeds before it.
    pub fn cut_in(&self, bytes: &[u8]) -> Option<usize> {
        self.table.cut_in(&bytes[..bytes.len().min(SEARCHED_BYTES)])
    }

    /// Reads only the records between two cuts. If no span of a file is rejected, and their [`Damage`] together passes its
    /// check, they have just the records of the whole, and the last has what is [`Detected`]. Otherwise read it whole.
    pub fn within(mut self, span: Span) -> Result<Self, Error> {
        self.table.keep_to(span)?;
        self.span = Some(span);
        Ok(self)
    }

    /// Normalised and distinct names, in the file's order.
    pub fn columns(&self) -> &[String] {
        self.table.columns()
    }

    /// Whether the columns are numbered because the first row turned out to be data.
    pub fn lacks_header(&self) -> bool {
        self.table.lacks_header()
    }

    /// The next records, a few mebibytes at most unless one record is larger.
    ///
    /// A file is sound only once this has returned `None`: a checksum, or the share of malformed
    /// records, can void it at the very end.
    pub fn next_chunk(&mut self) -> Result<Option<Chunk>, Error> {
        let mut chunk = self.table.ready()?;
        if chunk.is_none() {
            self.table.fill(&mut self.chunk)?;
            chunk = self.chunk.take()?;
        }
        match (&mut chunk, self.span) {
            (Some(chunk), _) => {
                self.table.finish(chunk);
                self.damage.count(chunk);
            }
            (None, Some(span)) => self.table.check_span(span)?,
            (None, None) => self.damage.check(self.max_malformed)?,
        }
        Ok(chunk)
    }

    /// Final after the last chunk.
    pub fn detected(&self) -> Detected {
        let mut detected = self.detected.clone();
        self.table.describe(&mut detected);
        detected
    }

    /// The line of the first record so far that is malformed, and no mere total or remark, with its fault.
    pub fn first_damage(&self) -> Option<(u64, String)> {
        self.damage.first.clone()
    }

    pub fn damage(&self) -> &Damage {
        &self.damage
    }
}

/// A file with none of its source's columns would load as nothing but nulls.
fn check_is_known(columns: &[String], options: &ReadOptions) -> Result<(), Error> {
    const SHOWN: usize = 10;
    if options.declared_columns.is_empty()
        || columns.is_empty()
        || columns.iter().any(|name| options.knows(name))
    {
        return Ok(());
    }
    let more = if columns.len() > SHOWN { ", ..." } else { "" };
    Err(Error::rejected(format!(
        "the file has none of the declared columns, but {}{more}; if it is meant for this source, see \
         `aliases`, `header`, `skip_lines`, `delimiter`, `table` and `sheet`",
        columns[..columns.len().min(SHOWN)].join(", ")
    )))
}
