//! A file of any format, chunk by chunk.

use crate::chunk::ChunkBuilder;
use crate::delimited::Delimited;
use crate::format::Format;
use crate::json::Json;
use crate::parquet::Parquet;
use crate::table::{Detected, Table};
use crate::unpack::Package;
use crate::workbook::Workbook;
use crate::{Chunk, Error, Input, ReadOptions, rule};

/// A file is never rejected for this many malformed records, however short it is.
const TOLERATED_MALFORMED: u64 = 10;

/// Reads one file, on the calling thread.
pub struct Reader {
    table: Box<dyn Table>,
    chunk: ChunkBuilder,
    /// The part that is known at the start.
    detected: Detected,
    max_malformed: f64,
    records: u64,
    damaged: u64,
    first_damage: Option<(u64, String)>,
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
            records: 0,
            damaged: 0,
            first_damage: None,
        })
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
        self.table.fill(&mut self.chunk)?;
        let Some(mut chunk) = self.chunk.take()? else {
            return self.check_damage().map(|()| None);
        };
        self.table.finish(&mut chunk);
        self.records += (chunk.lines.len() + chunk.malformed.len()) as u64;
        for record in chunk
            .malformed
            .iter()
            .filter(|record| rule::marks_damage(record.rule))
        {
            self.damaged += 1;
            self.first_damage
                .get_or_insert_with(|| (record.line, record.message.clone()));
        }
        Ok(Some(chunk))
    }

    /// Final after the last chunk.
    pub fn detected(&self) -> Detected {
        let mut detected = self.detected.clone();
        self.table.describe(&mut detected);
        detected
    }

    /// The line of the first record so far that is malformed, and no mere total or remark, with its fault.
    pub fn first_damage(&self) -> Option<(u64, String)> {
        self.first_damage.clone()
    }

    fn check_damage(&self) -> Result<(), Error> {
        let Self {
            damaged,
            records,
            max_malformed,
            ..
        } = *self;
        match &self.first_damage {
            Some((line, message))
                if damaged > TOLERATED_MALFORMED
                    && damaged as f64 / records as f64 > max_malformed =>
            {
                Err(Error::rejected(format!(
                    "{damaged} of {records} records are malformed, which is over `max_malformed` \
                     ({max_malformed}); the first is on line {line}: {message}"
                )))
            }
            _ => Ok(()),
        }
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
