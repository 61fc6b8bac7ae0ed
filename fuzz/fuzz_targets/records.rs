//! Any bytes give rows or a rejection, and each record is reported once. The first two bytes
//! choose the format and the settings.

#![no_main]

use std::io::Cursor;

use arrow_array::Array;
use lakewright_decode::{Error, ReadOptions, Reader, ShortRows, column_name, rule};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let [format, settings, file @ ..] = data {
        let name = [
            "a.csv",
            "a.csv",
            "a.csv",
            "a.csv",
            "a.csv",
            "a.jsonl",
            "a.json",
            "a.geojson",
        ][usize::from(format % 8)];
        let options = ReadOptions {
            table: (format & 8 != 0).then_some(2),
            ..options(*settings)
        };
        if let Err(error) = read(name, file, &options) {
            assert!(matches!(error, Error::Rejected(_)), "{error}");
        }
        if name == "a.csv" && file.is_ascii() && !file.contains(&0) && file.ends_with(b"\n") {
            compare_paths(file, &options);
        }
    }
});

/// Records in a file's last KiB never take the fast path, so blank lines at the end send them down it.
fn compare_paths(file: &[u8], options: &ReadOptions) {
    let padded = [file, &[b'\n'; 1100]].concat();
    // A footer is judged more readily near the end, so this reading need only hold by itself.
    let _ = read("a.csv", &padded, options);
    let options = ReadOptions {
        detect_totals: false,
        table: None,
        max_record_bytes: 1 << 20,
        ..options.clone()
    };
    if let [Ok(slow), Ok(fast)] = [file, &padded].map(|file| read("a.csv", file, &options)) {
        assert_eq!(slow, fast);
    }
}

fn options(settings: u8) -> ReadOptions {
    let is_set = |bit: u8| settings & (1 << bit) != 0;
    ReadOptions {
        header: !is_set(0),
        declared_columns: if is_set(1) {
            vec!["id".into(), "name".into()]
        } else {
            Vec::new()
        },
        delimiter: ";".parse().ok().filter(|_| is_set(2)),
        escape: "\\".parse().ok().filter(|_| is_set(3)),
        short_rows: is_set(4).then_some(ShortRows::Pad),
        skip_lines: is_set(5).then_some(1),
        max_record_bytes: if is_set(6) { 24 } else { 1 << 20 },
        max_columns: if is_set(7) { 3 } else { 4096 },
        ..ReadOptions::default()
    }
}

/// Gives the rows, as text.
fn read(name: &str, file: &[u8], options: &ReadOptions) -> Result<Vec<String>, Error> {
    let mut reader = Reader::open(Box::new(Cursor::new(file.to_vec())), name, options)?;
    let columns = reader.columns().to_vec();
    for (index, column) in columns.iter().enumerate() {
        assert!(!column.is_empty() && !columns[..index].contains(column));
        // Else the column could not be declared.
        assert_eq!(&column_name(column), column);
    }

    let (mut lines, mut rows) = (Vec::new(), Vec::new());
    while let Some(chunk) = reader.next_chunk()? {
        assert_eq!(chunk.columns.len(), columns.len());
        assert!(
            chunk
                .columns
                .iter()
                .all(|column| column.len() == chunk.lines.len())
        );
        lines.extend(chunk.lines.values().iter().map(|&line| line as u64));
        let refused = chunk.malformed.iter();
        // A table above the header is among the skipped lines.
        lines.extend(refused.filter(|record| record.rule != rule::OTHER_TABLE).map(|record| record.line));
        let cells = |row| Vec::from_iter(chunk.columns.iter().map(|column| column.value(row)));
        rows.extend((0..chunk.lines.len()).map(|row| format!("{}: {:?}", chunk.lines.value(row), cells(row))));
    }
    let detected = reader.detected();
    lines.sort_unstable();
    assert!(
        lines
            .first()
            .is_none_or(|&line| line > detected.skipped_lines)
    );
    assert!(detected.format != "csv" || lines.is_sorted_by(|earlier, later| earlier < later));
    Ok(rows)
}
