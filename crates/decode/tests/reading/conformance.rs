//! Public test suites and real files, read with no settings.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use lakewright_decode::{Error, ReadOptions, column_name};

use crate::{Table, read_input};

fn data(path: &str) -> PathBuf {
    let root = std::env::var_os("LAKEWRIGHT_TEST_DATA").expect("LAKEWRIGHT_TEST_DATA is set");
    Path::new(&root).join("data").join(path)
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                files_under(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

fn read_file(path: &Path) -> Result<Table, Error> {
    read_input(
        fs::File::open(path).unwrap(),
        path.to_str().unwrap(),
        &ReadOptions::default(),
    )
}

#[test]
#[ignore = "needs LAKEWRIGHT_TEST_DATA"]
fn csv_spectrum_reads_right() {
    let files = files_under(&data("conformance/csv-spectrum/csvs"));
    assert_eq!(files.len(), 11);
    for path in files {
        let answer = data("conformance/csv-spectrum/json")
            .join(path.with_extension("json").file_name().unwrap());
        let mut answer = fs::read_to_string(answer).unwrap();
        // A checkout that converts line ends changes the CRLF samples, but not their answers.
        if !fs::read(&path).unwrap().contains(&b'\r') {
            answer = answer.replace("\\r\\n", "\\n");
        }
        let expected: Vec<serde_json::Map<_, _>> = serde_json::from_str(&answer).unwrap();
        let table = read_file(&path).unwrap();
        let found: Vec<serde_json::Map<_, _>> = table
            .rows
            .iter()
            .map(|row| {
                table
                    .columns
                    .iter()
                    .cloned()
                    .zip(row.iter().map(|cell| cell.as_str().into()))
                    .collect()
            })
            .collect();
        assert_eq!(
            (found, table.refused()),
            (expected, vec![]),
            "{}",
            path.display()
        );
    }
}

/// The Pollock files in which some record is neither right, nor quarantined, nor rejected.
const POLLOCK_EXCEPTIONS: &[&str] = &[
    // The records are right, but Pollock joins the repeated header rows into names like `DATE DATE`.
    "file_header_multirow_2.csv",
    "file_header_multirow_3.csv",
    // Pollock wants the first table alone. A second with the same header reads as more rows.
    "file_multitable_same.csv",
    // Its columns are numbered, with a note, and Pollock's answer takes its first row for a header.
    "file_no_header.csv",
    // The header has lost a delimiter and the last column is empty, which looks just like rows
    // with a trailing delimiter. The run's message says so.
    "row_less_sep_row0_col1.csv",
    "row_less_sep_row0_col6.csv",
    "row_less_sep_row0_col8.csv",
];

#[test]
#[ignore = "needs LAKEWRIGHT_TEST_DATA"]
fn pollock_records_are_right_or_refused() {
    let files = files_under(&data("conformance/pollock/csv"));
    assert_eq!(files.len(), 70);
    let mut exceptions = BTreeSet::new();
    for path in files {
        let name = path.file_name().unwrap().to_str().unwrap().to_owned();
        let table = match read_file(&path) {
            Ok(table) => table,
            Err(Error::Rejected(cause)) => {
                println!("{name}: rejected: {cause}");
                continue;
            }
            Err(error) => panic!("{name}: {error}"),
        };
        let clean = csv::ReaderBuilder::new()
            .flexible(true)
            .from_path(data("conformance/pollock/clean").join(&name));
        let mut clean = clean.unwrap();
        let columns: Vec<String> = clean.headers().unwrap().iter().map(column_name).collect();
        let rows: Vec<Vec<String>> = clean.deserialize().map(Result::unwrap).collect();

        let wrong = table.rows.iter().filter(|row| !rows.contains(row)).count();
        let missing = rows
            .len()
            .saturating_sub(table.rows.len() + table.malformed.len());
        let (staged, refused, has_header) = (
            table.rows.len(),
            table.malformed.len(),
            table.columns == columns,
        );
        println!(
            "{name}: {staged} staged, {refused} quarantined, {wrong} wrong, {missing} missing, header right: {has_header}"
        );
        if wrong + missing > 0 || !has_header {
            exceptions.insert(name);
        }
    }
    assert_eq!(Vec::from_iter(exceptions), POLLOCK_EXCEPTIONS);
}

/// The `csv` crate is the second opinion, given the dialect and the encoding.
#[test]
#[ignore = "needs LAKEWRIGHT_TEST_DATA"]
fn the_examples_files_read_as_another_parser_reads_them() {
    let mut refused = Vec::new();
    for example in ["airbnb-paris", "airbnb-santiago", "nyc-taxi", "turismo-cyl"] {
        for path in files_under(&data(example)) {
            let name = path.file_name().unwrap().to_str().unwrap().to_owned();
            let table = read_file(&path).unwrap();
            assert_eq!(
                (table.notes().as_str(), table.detected.skipped_lines),
                ("", 0),
                "{name}"
            );
            refused.extend(
                table
                    .malformed
                    .iter()
                    .map(|record| (name.clone(), record.line)),
            );
            if name.ends_with(".geojson") {
                assert_eq!(table.rows.len(), 55);
                continue;
            }

            let mut bytes = fs::read(&path).unwrap();
            if name.ends_with(".gz") {
                bytes = std::io::read_to_string(flate2::read::GzDecoder::new(&bytes[..]))
                    .unwrap()
                    .into();
            }
            let (encoding, delimiter) = match example {
                "turismo-cyl" => (encoding_rs::WINDOWS_1252, b';'),
                _ => (encoding_rs::UTF_8, b','),
            };
            let text = encoding.decode(&bytes).0;
            let other = csv::ReaderBuilder::new()
                .delimiter(delimiter)
                .from_reader(text.as_bytes());
            let mut records = other.into_records().filter_map(Result::ok);
            for row in &table.rows {
                let record = records.next().unwrap();
                assert!(record.iter().take(row.len()).eq(row), "{name}: {row:?}");
                assert!(
                    record.iter().skip(row.len()).all(str::is_empty),
                    "{name}: {row:?}"
                );
            }
            assert!(records.next().is_none(), "{name}");
        }
    }
    // That sample's last line is cut off.
    assert_eq!(
        refused,
        [("yellow_tripdata_2021-01.csv".to_owned(), 22_794)]
    );
}
