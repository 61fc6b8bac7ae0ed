//! Writes a sheet's cells to a temporary file as CSV, with a line for each row of the sheet.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, IntoInnerError, Seek, Write};

use calamine::Data;

use super::book::Place;
use super::cells;
use crate::Error;

/// Stands for a line break inside a cell, so that lines can be counted as rows.
pub(super) const LINE_BREAK: &str = "\u{2028}";
/// Follows a number like `1.234` until the last cell is known. It never occurs in UTF-8.
const THREE_PLACES: u8 = 0xff;
/// No format has more rows or columns than these.
const LAST_PLACE: Place = (1 << 24, 1 << 14);

pub(super) struct Spooled {
    pub text: File,
    /// Those that hold anything.
    pub rows: usize,
    pub width: usize,
    /// How many formulas have no stored value.
    pub uncomputed: usize,
}

/// Until the last cell, it is not known how wide the rows are to be.
pub(super) struct Spool {
    ragged: BufWriter<File>,
    /// For each row so far, the column after its last cell.
    ends: Vec<u16>,
    left: u16,
    /// Whether people have typed numbers into cells of text, perhaps with points between their thousands.
    has_typed_numbers: bool,
    bytes: u64,
    max_bytes: u64,
    max_expansion: u64,
}

impl Spool {
    pub fn new(max_bytes: u64, max_expansion: u64) -> Result<Self, Error> {
        Ok(Self {
            ragged: BufWriter::new(tempfile::tempfile()?),
            ends: vec![0],
            left: u16::MAX,
            has_typed_numbers: false,
            bytes: 0,
            max_bytes,
            max_expansion,
        })
    }

    /// Cells come row by row, from left to right.
    pub fn push(
        &mut self,
        (row, column): Place,
        value: &Data,
        code: Option<&str>,
    ) -> Result<(), Error> {
        let text = cells::text(value, code);
        if text.is_empty() {
            return Ok(());
        }
        let disorder = || {
            Error::at(
                u64::from(row) + 1,
                "the sheet's cells are out of order; open the workbook and save it again",
            )
        };
        if row >= LAST_PLACE.0 || column >= LAST_PLACE.1 || (row as usize) + 1 < self.ends.len() {
            return Err(disorder());
        }
        let (row, column) = (row as usize, column as u16);
        repeat(&mut self.ragged, b'\n', row + 1 - self.ends.len())?;
        self.ends.resize(row + 1, 0);
        if column < self.ends[row] {
            return Err(disorder());
        }
        let commas = column - self.ends[row].saturating_sub(1);
        repeat(&mut self.ragged, b',', commas.into())?;
        (self.ends[row], self.left) = (column + 1, self.left.min(column));
        // Always in quotes, so that no text can pass for the start of another kind of file.
        let text = text
            .replace('"', "\"\"")
            .replace("\r\n", "\n")
            .replace(['\r', '\n'], LINE_BREAK);
        write!(self.ragged, "\"{text}")?;
        match value {
            Data::Float(_)
                if text
                    .split_once('.')
                    .is_some_and(|(_, places)| places.len() == 3) =>
            {
                self.ragged.write_all(&[THREE_PLACES])?
            }
            Data::String(_) => self.has_typed_numbers |= is_punctuated_number(&text),
            _ => {}
        }
        self.ragged.write_all(b"\"")?;
        self.count(text.len() as u64 + u64::from(commas))
    }

    fn count(&mut self, bytes: u64) -> Result<(), Error> {
        self.bytes += bytes;
        if self.bytes > self.max_bytes {
            return Err(Error::expands(self.max_expansion));
        }
        Ok(())
    }

    /// Leaves out the empty columns on the left, and fills each row out on the right.
    pub fn finish(mut self) -> Result<Spooled, Error> {
        let right = self.ends.iter().copied().max().unwrap_or(0);
        let filled = self.ends.iter().filter(|end| **end > 0);
        let (rows, padding) = (
            filled.clone().count(),
            filled.map(|end| u64::from(right - end)).sum(),
        );
        self.count(padding)?;
        let mut text = BufWriter::new(tempfile::tempfile()?);
        let lines = BufReader::new(rewound(self.ragged)?).split(b'\n');
        for (line, end) in lines.zip(self.ends) {
            if let Some(cells) = line?.get(self.left.into()..).filter(|_| end > 0) {
                for (index, piece) in cells.split(|byte| *byte == THREE_PLACES).enumerate() {
                    // With a fourth place, the sheet's own number cannot be taken for thousands.
                    repeat(
                        &mut text,
                        b'0',
                        usize::from(index > 0 && self.has_typed_numbers),
                    )?;
                    text.write_all(piece)?;
                }
                repeat(&mut text, b',', (right - end).into())?;
            }
            text.write_all(b"\n")?;
        }
        Ok(Spooled {
            text: rewound(text)?,
            rows,
            uncomputed: 0,
            width: right.saturating_sub(self.left).into(),
        })
    }
}

fn is_punctuated_number(text: &str) -> bool {
    let figure = text.trim_matches(|sign: char| !sign.is_ascii_digit());
    let is_short = text.len() <= figure.len() + 5
        && figure.matches('.').count() < 2 + figure.matches(',').count();
    is_short
        && figure.contains([',', '.'])
        && figure
            .chars()
            .all(|sign| sign.is_ascii_digit() || ",. ".contains(sign))
}

fn repeat(out: &mut BufWriter<File>, byte: u8, count: usize) -> std::io::Result<()> {
    (0..count).try_for_each(|_| out.write_all(&[byte]))
}

fn rewound(file: BufWriter<File>) -> std::io::Result<File> {
    let mut file = file.into_inner().map_err(IntoInnerError::into_error)?;
    file.rewind().map(|()| file)
}
