//! The reader through its public interface.

mod conformance;
mod dialects;
mod encodings;
mod formats;
mod limits;
mod pieces;
mod properties;
mod records;
mod reports;
mod workbooks;

use std::io::Cursor;

use arrow_array::Array;
use lakewright_decode::{Detected, Error, Input, Malformed, ReadOptions, Reader};

/// A whole file as it was read. Null is the empty string.
#[derive(Debug, Default, PartialEq)]
struct Table {
    columns: Vec<String>,
    rows: Vec<Vec<String>>,
    lines: Vec<u64>,
    malformed: Vec<Malformed>,
    detected: Detected,
}

impl Table {
    /// The header and the rows on one line, such as `id|name / 1|ash`.
    fn shown(&self) -> String {
        let rows = std::iter::once(&self.columns).chain(&self.rows);
        rows.map(|row| row.join("|"))
            .collect::<Vec<_>>()
            .join(" / ")
    }

    fn refused(&self) -> Vec<(u64, &str)> {
        self.malformed
            .iter()
            .map(|record| (record.line, record.rule))
            .collect()
    }

    fn notes(&self) -> String {
        self.detected.notes.join("\n")
    }
}

fn read_input(
    input: impl Input + 'static,
    name: &str,
    options: &ReadOptions,
) -> Result<Table, Error> {
    read_all(&mut Reader::open(Box::new(input), name, options)?)
}

fn read_all(reader: &mut Reader) -> Result<Table, Error> {
    let mut table = Table {
        columns: reader.columns().to_vec(),
        ..Table::default()
    };
    while let Some(chunk) = reader.next_chunk()? {
        assert_eq!(chunk.columns.len(), table.columns.len());
        assert!(
            chunk
                .columns
                .iter()
                .all(|column| column.len() == chunk.lines.len())
        );
        for (row, &line) in chunk.lines.values().iter().enumerate() {
            let cells = chunk.columns.iter().map(|column| {
                assert_eq!(column.is_null(row), column.value(row).is_empty());
                column.value(row).to_owned()
            });
            table.rows.push(cells.collect());
            table.lines.push(line as u64);
        }
        table.malformed.extend(chunk.malformed);
    }
    table.detected = reader.detected();
    Ok(table)
}

fn try_read(name: &str, bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Table, Error> {
    read_input(Cursor::new(bytes.as_ref().to_vec()), name, options)
}

#[track_caller]
fn read_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Table {
    try_read("a.csv", bytes, options).unwrap()
}

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> Table {
    read_with(bytes, &ReadOptions::default())
}

#[track_caller]
fn assert_rejected(result: Result<Table, Error>, words: &str) {
    match result {
        Err(Error::Rejected(cause)) => assert!(
            cause.to_string().contains(words),
            "no {words:?} in: {cause}"
        ),
        Err(error) => panic!("not a rejection: {error}"),
        Ok(table) => panic!("expected {words:?}, but read {:.300}", table.shown()),
    }
}

fn declaring(columns: &[&str]) -> ReadOptions {
    ReadOptions {
        declared_columns: columns.iter().map(|&name| name.to_owned()).collect(),
        ..ReadOptions::default()
    }
}

/// Rows of `id,name`, enough of them to reach past what the reader samples.
fn many_rows() -> String {
    (1..=MANY)
        .map(|id| format!("{id},a name that is long enough to fill the blocks quickly\n"))
        .collect()
}

const MANY: usize = 6000;
