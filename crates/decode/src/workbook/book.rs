//! A workbook of any format, as the cells of its sheets.

use std::collections::HashSet;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};

use calamine::{Data, DataRef, Ods, Reader, Sheet, Sheets, Xls, Xlsb, Xlsx};
use zip::ZipArchive;

use super::cells::{self, NO_STORED_VALUE};
use super::codes::{self, Codes};
use super::currencies::{self, Currencies};
use super::spool::{Spool, Spooled};
use crate::unpack::FREE_BYTES;
use crate::{Error, ReadOptions};

type Source = BufReader<File>;
/// A row and a column, from 0.
pub(super) type Place = (u32, u32);

pub(super) struct Book {
    pub format: &'static str,
    pub sheets: Vec<Sheet>,
    reader: Sheets<Source>,
    /// For each sheet, where the library does not give a cell's number format.
    codes: Vec<Codes>,
    asks_to_be_computed: bool,
    max_bytes: u64,
    max_expansion: u64,
}

fn guarded<T, E: Display>(action: impl FnOnce() -> Result<T, E>) -> Result<T, Error> {
    Error::guarding("workbook", action)
}

impl Book {
    pub fn open(file: File, options: &ReadOptions) -> Result<Self, Error> {
        let max_bytes =
            FREE_BYTES.max(file.metadata()?.len().saturating_mul(options.max_expansion));
        // The copies share one position, so each is done with before the next is made.
        let source = || {
            let mut copy = file.try_clone()?;
            copy.rewind().map(|()| BufReader::new(copy))
        };
        let mut head = [0; 2];
        source()?.read_exact(&mut head)?;
        let (format, codes) = match &head {
            b"PK" => inspect_zip(source()?, max_bytes, options)?,
            _ => inspect_compound(source()?)?,
        };
        let asks_to_be_computed = format == "xlsx" && asks_to_be_computed(source()?) == Some(true);
        let source = source()?;
        let opened = guarded(|| match format {
            "xlsx" => Xlsx::new(source)
                .map(Sheets::Xlsx)
                .map_err(calamine::Error::from),
            "xlsb" => Xlsb::new(source)
                .map(Sheets::Xlsb)
                .map_err(calamine::Error::from),
            "xls" => Xls::new(source)
                .map(Sheets::Xls)
                .map_err(calamine::Error::from),
            _ => Ods::new(source)
                .map(Sheets::Ods)
                .map_err(calamine::Error::from),
        });
        let reader = opened.map_err(|error| match error.to_string().contains("password") {
            true => locked(),
            false => error,
        })?;
        Ok(Self {
            format,
            sheets: reader.sheets_metadata().to_vec(),
            reader,
            codes,
            asks_to_be_computed,
            max_bytes,
            max_expansion: options.max_expansion,
        })
    }

    pub fn spool(&mut self, index: usize) -> Result<Spooled, Error> {
        let name = &self.sheets[index].name;
        let blank = || Spool::new(self.max_bytes, self.max_expansion);
        let mut spool = blank()?;
        if let Sheets::Xlsx(book) = &mut self.reader {
            let (mut currencies, mut formulas) = (Currencies::default(), HashSet::new());
            if stream(book, name, &formulas, &mut currencies, &mut spool)?
                || self.asks_to_be_computed
            {
                formulas = guarded(|| uncomputed(book, name, self.asks_to_be_computed))?;
            }
            if !formulas.is_empty() || !currencies.mixed_columns.is_empty() {
                spool = blank()?;
                stream(book, name, &formulas, &mut currencies, &mut spool)?;
            }
            return Ok(Spooled {
                uncomputed: formulas.len(),
                ..spool.finish()?
            });
        }
        let range = guarded(|| self.reader.worksheet_range(name))?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            let place = (top + row as u32, left + column as u32);
            let code = self.codes.get(index).and_then(|codes| codes.get(&place));
            spool.push(place, value, code.map(AsRef::as_ref))?;
        }
        spool.finish()
    }
}

/// Returns whether a cell had no value, as is so for one with only a style, and for a formula that nothing has computed.
fn stream(
    book: &mut Xlsx<Source>,
    name: &str,
    uncomputed: &HashSet<Place>,
    currencies: &mut Currencies,
    spool: &mut Spool,
) -> Result<bool, Error> {
    let mut reader = guarded(|| book.worksheet_cells_reader(name))?;
    let formats = reader
        .styles()
        .iter()
        .map(|style| style.number_format.as_ref());
    let signs = Vec::from_iter(
        formats
            .clone()
            .map(|format| currencies::of_format(&format?.format_code)),
    );
    let codes: Vec<_> = formats
        .map(|format| codes::pattern(&format?.format_code))
        .collect();
    let mut has_valueless = false;
    while let Some((cell, style)) = guarded(|| reader.next_cell_with_style_id())? {
        let place = cell.get_position();
        let money = match (cell.get_value(), signs.get(style)) {
            (DataRef::Float(amount), Some(Some(sign))) => Some((sign, *amount)),
            _ => None,
        };
        money.inspect(|(sign, _)| currencies.observe(place.1, sign));
        if uncomputed.contains(&place) {
            spool.push(place, &Data::String(NO_STORED_VALUE.into()), None)?;
        } else if let Some((sign, amount)) =
            money.filter(|_| currencies.mixed_columns.contains(&place.1))
        {
            spool.push(
                place,
                &Data::String(format!("{sign}{}", cells::number(amount))),
                None,
            )?;
        } else {
            has_valueless |= *cell.get_value() == DataRef::Empty;
            let code = codes.get(style).and_then(Option::as_deref);
            spool.push(place, &cell.get_value().clone().into(), code)?;
        }
    }
    Ok(has_valueless)
}

/// Some writers store no value for a formula. Others store 0 for each, and ask for them to be computed on opening.
fn uncomputed(
    book: &mut Xlsx<Source>,
    name: &str,
    asks_to_be_computed: bool,
) -> Result<HashSet<Place>, calamine::XlsxError> {
    let mut reader = book.worksheet_cells_reader(name)?;
    let (mut empty, mut zeros) = (HashSet::new(), asks_to_be_computed.then(Vec::new));
    while let Some(cell) = reader.next_cell_with_formula_metadata()? {
        match cell.value {
            _ if cell.formula.is_none() => {}
            DataRef::Empty => _ = empty.insert(cell.pos),
            DataRef::Float(0.0) => zeros.iter_mut().for_each(|zeros| zeros.push(cell.pos)),
            _ => zeros = None,
        }
    }
    empty.extend(zeros.into_iter().flatten());
    Ok(empty)
}

fn asks_to_be_computed(source: Source) -> Option<bool> {
    const MOST_READ: u64 = 1 << 20;
    let (mut archive, mut text) = (ZipArchive::new(source).ok()?, String::new());
    archive
        .by_name("xl/workbook.xml")
        .ok()?
        .take(MOST_READ)
        .read_to_string(&mut text)
        .ok()?;
    Some(text.contains(r#"fullCalcOnLoad="1""#))
}

/// Unpacks every part once, since the sizes that an archive states need not be true.
fn inspect_zip(
    source: Source,
    max_bytes: u64,
    options: &ReadOptions,
) -> Result<(&'static str, Vec<Codes>), Error> {
    let mut archive = guarded(|| ZipArchive::new(source))?;
    let mut room = max_bytes;
    for index in 0..archive.len() {
        let part = guarded(|| archive.by_index(index))?;
        let size = guarded(|| io::copy(&mut part.take(room.saturating_add(1)), &mut io::sink()))?;
        room = room
            .checked_sub(size)
            .ok_or_else(|| Error::expands(options.max_expansion))?;
    }
    let mut kind = String::new();
    if let Ok(part) = archive.by_name("mimetype") {
        guarded(|| part.take(100).read_to_string(&mut kind))?;
    }
    let has = |part: &str| {
        archive
            .file_names()
            .flatten()
            .any(|name| name.to_ascii_lowercase().ends_with(part))
    };
    if has("workbook.xml") {
        Ok(("xlsx", Vec::new()))
    } else if has("workbook.bin") {
        Ok(("xlsb", Vec::new()))
    } else if kind.contains("spreadsheet") {
        let content = guarded(|| archive.by_name("content.xml"))?;
        // If it cannot be read, the library says why.
        Ok((
            "ods",
            codes::in_ods(BufReader::new(content)).unwrap_or_default(),
        ))
    } else {
        Err(no_workbook())
    }
}

fn inspect_compound(source: Source) -> Result<(&'static str, Vec<Codes>), Error> {
    let mut parts = guarded(|| cfb::CompoundFile::open(source))?;
    if parts.exists("EncryptedPackage") {
        return Err(locked());
    }
    let name = ["Workbook", "Book"]
        .into_iter()
        .find(|name| parts.exists(name));
    let (name, mut records) = (name.ok_or_else(no_workbook)?, Vec::new());
    guarded(|| parts.open_stream(name)?.read_to_end(&mut records))?;
    Ok(("xls", codes::in_xls(&records)))
}

fn locked() -> Error {
    Error::rejected("the workbook is protected by a password; save it without one")
}

fn no_workbook() -> Error {
    Error::rejected(
        "the file is an office document, but not a workbook; save the table as a workbook or as CSV",
    )
}
