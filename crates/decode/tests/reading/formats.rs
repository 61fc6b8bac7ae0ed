//! Compression, JSON and Parquet.

use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::*;
use lakewright_decode::rule::INVALID_JSON;
use lakewright_decode::{Error, ReadOptions};

use crate::{Table, assert_rejected, many_rows, read_input, try_read};

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.include_checksum(true).unwrap();
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive
            .start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn parquet() -> Vec<u8> {
    let batch = RecordBatch::try_from_iter([
        (
            "ID",
            Arc::new(Int64Array::from(vec![Some(9007199254740993), None])) as ArrayRef,
        ),
        ("name", Arc::new(StringArray::from(vec!["ash", ""]))),
        (
            "price",
            Arc::new(
                Decimal128Array::from(vec![1234, -5])
                    .with_precision_and_scale(9, 3)
                    .unwrap(),
            ),
        ),
        (
            "seen",
            Arc::new(
                TimestampMicrosecondArray::from(vec![Some(1_500_000), None]).with_timezone("UTC"),
            ),
        ),
        (
            "bytes",
            Arc::new(BinaryArray::from(vec![&b"text"[..], b"\xff"])),
        ),
        (
            "sizes",
            Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>([
                Some([Some(1), None]),
                None,
            ])),
        ),
    ])
    .unwrap();
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

fn open(name: &str, bytes: impl AsRef<[u8]>) -> Result<Table, Error> {
    try_read(name, bytes, &ReadOptions::default())
}

pub const GEOJSON: &str = r#"{"type": "FeatureCollection", "crs": {"features": ["]"]}, "features": [
  {"type": "Feature", "properties": {"Name": "a \"}", "geometry": "round"},
   "geometry": {"type":"Point","coordinates":[1.50,2]}},
  7,
  {"type": "Feature", "id": 9, "properties": null, "geometry": null}
], "bbox": [1, 2]}"#;

#[test]
fn every_member_and_frame_is_read_whatever_the_name() {
    let (first, second) = (b"id,name\n1,ash\n", b"2,elm\n");
    let whole = [&first[..], second].concat();
    for (compression, bytes) in [
        (Some("gzip"), [gzip(first), gzip(second)].concat()),
        (Some("zstd"), [zstd(first), zstd(second)].concat()),
        (
            Some("zip"),
            zip(&[
                ("__MACOSX/._a.csv", b"x"),
                ("README.txt", b"x"),
                ("data/a.csv", &whole),
            ]),
        ),
        (None, whole.clone()),
    ] {
        let table = open("a.csv.gz", bytes).unwrap();
        assert_eq!(table.shown(), "id|name / 1|ash / 2|elm");
        assert_eq!(table.detected.compression.as_deref(), compression);
    }
}

#[test]
fn archives_that_are_not_one_table() {
    assert_rejected(
        open("a.zip", zip(&[("a.csv", b"x\n"), ("b.csv", b"y\n")])),
        "2 files (a.csv, b.csv)",
    );
    assert_rejected(
        open("a.xlsx", zip(&[("[Content_Types].xml", b"x")])),
        "not a workbook",
    );
    assert_rejected(open("a.zip", zip(&[])), "empty");
    assert_rejected(
        open("a.csv.gz", gzip(&gzip(b"id\n1\n"))),
        "inside an archive",
    );
}

#[test]
fn a_file_cut_anywhere_is_rejected() {
    let text = b"id,name\n1,ash\n2,elm\n";
    for (name, bytes) in [
        ("a.csv.gz", gzip(text)),
        ("a.csv.zst", zstd(text)),
        ("a.zip", zip(&[("a.csv", text)])),
        ("a.geojson", GEOJSON.into()),
        ("a.parquet", parquet()),
    ] {
        for length in 4..bytes.len() {
            assert_rejected(open(name, &bytes[..length]), "truncated or corrupt");
        }
    }
}

#[test]
fn a_changed_byte_never_gives_other_rows() {
    let text = b"id,name\n1,ash\n2,elm\n";
    for bytes in [gzip(text), zstd(text), zip(&[("a.csv", text)])] {
        for at in 4..bytes.len() {
            let mut bytes = bytes.clone();
            bytes[at] ^= 0x10;
            match open("a", bytes) {
                Ok(table) => assert_eq!(table.shown(), "id|name / 1|ash / 2|elm"),
                Err(error) => assert!(matches!(error, Error::Rejected(_)), "{error}"),
            }
        }
    }
}

/// Fails after `sound` bytes, and on any seek.
struct Flaky {
    bytes: Cursor<Vec<u8>>,
    sound: u64,
}

impl Read for Flaky {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes.position() >= self.sound {
            return Err(io::ErrorKind::ConnectionReset.into());
        }
        self.bytes.read(buffer)
    }
}

impl Seek for Flaky {
    fn seek(&mut self, _: SeekFrom) -> io::Result<u64> {
        Err(io::ErrorKind::ConnectionReset.into())
    }
}

#[test]
fn a_storage_fault_is_not_blamed_on_the_file() {
    let mut rng = fastrand::Rng::with_seed(1);
    let rows: String = (0..8000)
        .map(|id| format!("{id},{}\n", rng.u128(..)))
        .collect();
    let text = format!("id,name\n{rows}").into_bytes();
    for bytes in [gzip(&text), zstd(&text), zip(&[("a.csv", &text)]), text] {
        let input = Flaky {
            bytes: Cursor::new(bytes),
            sound: 100_000,
        };
        let error = read_input(input, "a.csv", &ReadOptions::default()).unwrap_err();
        assert!(
            matches!(&error, Error::Io(io) if io.kind() == io::ErrorKind::ConnectionReset),
            "{error}"
        );
    }
}

#[test]
fn an_ordinary_file_needs_no_seek() {
    let bytes = Cursor::new(format!("id,name\n{}0,León\n", many_rows()).into_bytes());
    read_input(
        Flaky {
            bytes,
            sound: u64::MAX,
        },
        "a.csv",
        &ReadOptions::default(),
    )
    .unwrap();
}

#[test]
fn json_lines_keep_their_text_and_gather_their_keys() {
    let text = "\u{feff}{\"id\": 9007199254740993, \"Name\": \"a\\u00f1o\"}\r\n\n[1]\n{\"id\": 1, \"id\": 2}\n\
                {\"tags\": [1, 2.50], \"id\": null, \"ok\": true}\n{\"id\": 4";
    let table = open("a.NDJSON.gz", gzip(text.as_bytes())).unwrap();
    assert_eq!(
        table.shown(),
        "id|name|tags|ok / 9007199254740993|año|| / ||[1, 2.50]|true"
    );
    assert_eq!(table.lines, [1, 5]);
    assert_eq!(
        table.refused(),
        [(3, INVALID_JSON), (4, INVALID_JSON), (6, INVALID_JSON)]
    );
    assert_rejected(open("a.jsonl", "id,name\n1,ash\n"), "not a JSON object");
}

#[test]
fn json_arrays_and_sequences() {
    for text in [
        "[{\"id\": 1},\n {\"id\": 2}]",
        "{\n\"id\": 1} {\"id\": 2}\n",
    ] {
        assert_eq!(open("a.json", text).unwrap().shown(), "id / 1 / 2");
    }
    assert_rejected(open("a.json", "[{\"id\": 1}] x"), "more follows");
}

#[test]
fn geojson_gives_a_row_for_each_feature() {
    let table = open("a.geojson", GEOJSON).unwrap();
    assert_eq!(
        table.columns,
        ["name", "geometry_2", "geometry", "feature_id"]
    );
    assert_eq!(
        table.rows,
        [
            [
                "a \"}",
                "round",
                r#"{"type":"Point","coordinates":[1.50,2]}"#,
                ""
            ],
            ["", "", "", "9"]
        ]
    );
    assert_eq!(
        (table.lines.as_slice(), table.refused()),
        (&[2, 5][..], vec![(4, INVALID_JSON)])
    );
    assert_eq!(open("a.json", GEOJSON).unwrap().detected.format, "geojson");
    assert_eq!(
        open("a.geojson", r#"{"features": []}"#).unwrap().shown(),
        "geometry"
    );
}

#[test]
fn parquet_values_become_text() {
    let table = open("a.zip", zip(&[("a.parquet", &parquet())])).unwrap();
    assert_eq!(
        table.columns,
        ["id", "name", "price", "seen", "bytes", "sizes"]
    );
    assert_eq!(
        table.rows[0],
        [
            "9007199254740993",
            "ash",
            "1.234",
            "1970-01-01T00:00:01.500Z",
            "text",
            "[1,null]"
        ]
    );
    assert_eq!(table.rows[1], ["", "", "-0.005", "", "ff", ""]);
    assert_eq!(table.lines, [1, 2]);
}
