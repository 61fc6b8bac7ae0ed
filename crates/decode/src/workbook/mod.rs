//! Workbooks. The chosen sheet is written out as delimited text, a line for each row, and read as such.

mod book;
mod cells;
mod codes;
mod currencies;
mod spool;

use calamine::{SheetType, SheetVisible};

use self::book::Book;
use self::spool::{LINE_BREAK, Spooled};
use crate::chunk::ChunkBuilder;
use crate::delimited::Delimited;
use crate::options::{Delimiter, Encoding, Mark};
use crate::table::{Detected, Table};
use crate::unpack::Package;
use crate::{Chunk, Error, ReadOptions, Sheet};

pub(crate) struct Workbook {
    sheet: Opened,
    format: &'static str,
    note: Option<String>,
}

struct Opened {
    table: Delimited,
    uncomputed: usize,
}

impl Workbook {
    pub(crate) fn open(package: &Package, options: &ReadOptions) -> Result<Self, Error> {
        let mut book = Book::open(package.local_copy()?, options)?;
        let (sheet, note) = match &options.sheet {
            Some(wanted) => {
                let index = find(&book, wanted)?;
                (read(book.spool(index)?, options)?, None)
            }
            None => choose(&mut book, options)?,
        };
        Ok(Self {
            sheet,
            format: book.format,
            note,
        })
    }
}

fn read(sheet: Spooled, options: &ReadOptions) -> Result<Opened, Error> {
    let options = ReadOptions {
        encoding: Some(Encoding(encoding_rs::UTF_8)),
        delimiter: Some(Delimiter(b',')),
        quote: Some(Mark(Some(b'"'))),
        escape: Some(Mark(None)),
        ..options.clone()
    };
    let package = Package::open(Box::new(sheet.text), options.max_expansion)?;
    Ok(Opened {
        table: Delimited::open(&package, &options)?,
        uncomputed: sheet.uncomputed,
    })
}

fn find(book: &Book, wanted: &Sheet) -> Result<usize, Error> {
    let names = Vec::from_iter(book.sheets.iter().map(|sheet| sheet.name.as_str()));
    let plain = |name: &str| name.trim().to_lowercase();
    let (found, shown) = match wanted {
        Sheet::Position(position) => (
            position.checked_sub(1).filter(|index| *index < names.len()),
            position.to_string(),
        ),
        Sheet::Name(name) => (
            names.iter().position(|other| plain(other) == plain(name)),
            format!("{name:?}"),
        ),
    };
    found.ok_or_else(|| {
        Error::rejected(format!(
            "the workbook has no sheet {shown}; set `sheet` to one of {names:?}"
        ))
    })
}

/// The first visible sheet that has the most of the declared columns, or else a table, or else anything.
fn choose(book: &mut Book, options: &ReadOptions) -> Result<(Opened, Option<String>), Error> {
    let (mut best, mut filled) = (None, Vec::new());
    for (index, about) in book.sheets.clone().into_iter().enumerate() {
        if about.typ != SheetType::WorkSheet {
            continue;
        }
        let (is_table, sheet) = match book.spool(index) {
            Ok(spooled) if spooled.rows == 0 => continue,
            Ok(spooled) => (
                spooled.rows > 1 && spooled.width > 1,
                read(spooled, options),
            ),
            Err(error) => (true, Err(error)),
        };
        let known = match &sheet {
            Ok(sheet) => sheet
                .table
                .columns()
                .iter()
                .filter(|name| options.knows(name))
                .count(),
            Err(Error::Rejected(_)) => 0,
            Err(Error::Io(_)) => return sheet.map(|sheet| (sheet, None)),
        };
        let merit = (
            known > 0,
            about.visible == SheetVisible::Visible,
            known,
            is_table,
        );
        if best.as_ref().is_none_or(|(other, _, _)| merit > *other) {
            best = Some((merit, about.name.clone(), sheet));
        }
        filled.push(about.name);
    }
    let (_, name, sheet) = best.ok_or_else(Error::empty)?;
    filled.retain(|other| *other != name);
    let note = (!filled.is_empty()).then(|| {
        format!(
            "the sheet {name:?} was read, and not {filled:?}, which hold data too; `sheet` chooses"
        )
    });
    match (sheet, &note) {
        (Err(Error::Rejected(mut rejection)), Some(note)) => {
            rejection.cause += &format!(" ({note})");
            Err(Error::Rejected(rejection))
        }
        (sheet, _) => Ok((sheet?, note)),
    }
}

impl Table for Workbook {
    fn columns(&self) -> &[String] {
        self.sheet.table.columns()
    }

    fn fill(&mut self, chunk: &mut ChunkBuilder) -> Result<(), Error> {
        self.sheet.table.fill(chunk)
    }

    fn finish(&self, chunk: &mut Chunk) {
        let restored = |text: &str| text.replace(LINE_BREAK, "\n");
        for column in &mut chunk.columns {
            if memchr::memmem::find(column.value_data(), LINE_BREAK.as_bytes()).is_some() {
                *column = column.iter().map(|cell| cell.map(restored)).collect();
            }
        }
        (chunk.malformed.iter_mut()).for_each(|record| record.raw = restored(&record.raw));
    }

    fn lacks_header(&self) -> bool {
        self.sheet.table.lacks_header()
    }

    fn describe(&self, detected: &mut Detected) {
        detected.notes.extend(self.note.clone());
        if let count @ 1.. = self.sheet.uncomputed {
            (detected.notes).push(format!("formulas with no stored value: {count}; open the workbook in a spreadsheet and save it"));
        }
        self.sheet.table.describe(detected);
        detected.format = self.format.into();
        (detected.encoding, detected.delimiter, detected.quote) = (None, None, None);
    }
}
