//! Whatever is encoded reads back the same through the `parquet` crate, with the statistics that its encoder gives.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array, ListArray,
    RecordBatch, StringArray,
};
use arrow::compute::concat_batches;
use arrow::datatypes::Int32Type;
use bytes::Bytes;
use fastrand::Rng;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::Encoding;
use parquet::file::metadata::ParquetMetaData;

use super::{Encoder, Encodings};

fn encode(
    batch: &RecordBatch,
    mut next_length: impl FnMut() -> usize,
) -> (RecordBatch, ParquetMetaData) {
    let mut encoder = Encoder::new(batch.schema(), Encodings::Compact).unwrap();
    let (mut file, mut start) = (Vec::new(), 0);
    while start < batch.num_rows() {
        let length = next_length().min(batch.num_rows() - start);
        file.extend(
            encoder
                .write(&batch.slice(start, length), &mut None)
                .unwrap()
                .unwrap_or_default(),
        );
        start += length;
    }
    let (rest, footer) = encoder.finish().unwrap();
    file.extend(rest);
    assert_eq!(encoder.length(), file.len());

    let batches = ParquetRecordBatchReaderBuilder::try_new(Bytes::from(file))
        .unwrap()
        .build()
        .unwrap();
    (
        concat_batches(
            &batch.schema(),
            &batches.collect::<Result<Vec<_>, _>>().unwrap(),
        )
        .unwrap(),
        footer,
    )
}

/// Numbers with some share of nulls, of repeats and of runs.
fn random_column(rng: &mut Rng, rows: usize) -> Vec<Option<i64>> {
    let distinct = rng
        .choice([1, 2, 3, 200, 257, 5000, 1 << 40, (1 << 54) - 1, i64::MAX])
        .unwrap();
    let (nulls, changes) = (
        rng.choice([0.0, 0.0, 0.1, 0.99, 1.0]).unwrap(),
        rng.choice([1.0, 1.0, 0.01]).unwrap(),
    );
    let leading_nulls = rng.choice([0, 0, rows * 3 / 4]).unwrap();
    let mut current = None;
    let value = |row| {
        if rng.f64() < changes || row == 0 {
            current = (rng.f64() >= nulls).then(|| rng.i64(0..distinct) - distinct / 2);
        }
        current.filter(|_| row >= leading_nulls)
    };
    (0..rows).map(value).collect()
}

#[test]
fn any_table_reads_back_the_same() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let rows = if seed % 8 == 0 {
            70_000
        } else {
            rng.choice([1, 7, 8, 9, 100, 3000]).unwrap()
        };
        let mut column = || random_column(&mut rng, rows).into_iter();
        let text = |n: i64| {
            if n == 0 {
                String::new()
            } else {
                format!("{}{n}", "é\0".repeat(n.rem_euclid(9) as usize))
            }
        };
        let double = |n: i64| if n == 1 { f64::NAN } else { n as f64 / 8.0 };
        let decimals = |values: std::vec::IntoIter<Option<i64>>, digits: u8| -> ArrayRef {
            let values = values.map(|n| Some(i128::from(n?) % 10_i128.pow(digits.into())));
            Arc::new(
                Decimal128Array::from_iter(values)
                    .with_precision_and_scale(digits, 1)
                    .unwrap(),
            )
        };
        let columns: [(&str, ArrayRef); _] = [
            ("short", decimals(column(), 9)),
            ("price", decimals(column(), 18)),
            ("wide", decimals(column(), 19)),
            ("int", Arc::new(column().collect::<Int64Array>())),
            (
                "list",
                Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(
                    column().map(|n| n.map(|n| [Some(n as i32)])),
                )),
            ),
            (
                "text",
                Arc::new(column().map(|n| n.map(text)).collect::<StringArray>()),
            ),
            (
                "bool",
                Arc::new(column().map(|n| n.map(|n| n > 0)).collect::<BooleanArray>()),
            ),
            (
                "double",
                Arc::new(column().map(|n| n.map(double)).collect::<Float64Array>()),
            ),
            (
                "date",
                Arc::new(
                    column()
                        .map(|n| n.map(|n| n as i32))
                        .collect::<Date32Array>(),
                ),
            ),
        ];
        let batch = RecordBatch::try_from_iter(columns).unwrap();
        let longest = rng.choice([50, 20_000]).unwrap();
        let (read, footer) = encode(&batch, || rng.usize(1..longest));
        assert!(
            read.columns()
                .iter()
                .zip(batch.columns())
                .all(|(a, b)| a.slice(0, rows).to_data() == b.to_data()),
            "seed {seed}"
        );

        let mut general = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        general.write(&batch).unwrap();
        for (ours, theirs) in footer
            .row_group(0)
            .columns()
            .iter()
            .zip(general.close().unwrap().row_group(0).columns())
        {
            let [ours, theirs] = [ours, theirs].map(|column| {
                column
                    .statistics()
                    .map(|s| (s.min_bytes_opt(), s.max_bytes_opt(), s.null_count_opt()))
            });
            assert_eq!(ours, theirs, "seed {seed}");
        }
    }
}

#[test]
fn a_dictionary_that_fills_up_gives_way_to_plain_pages_and_row_groups_end() {
    let numbers: ArrayRef = Arc::new((0..300_000).map(|row| row / 3).collect::<Int64Array>());
    let batch = RecordBatch::try_from_iter([("n", numbers)]).unwrap();
    let (read, footer) = encode(&batch, || 100_000);
    assert_eq!(read, batch);
    let (read, footer_of_two) = encode(&batch, || 8192);
    assert_eq!(
        (
            read,
            footer.num_row_groups(),
            footer_of_two.num_row_groups()
        ),
        (batch, 1, 2)
    );
}

#[test]
fn serial_numbers_take_little_room_however_few_come_at_a_time() {
    let numbers: ArrayRef = Arc::new(Int64Array::from_iter_values(0..100_000));
    let batch = RecordBatch::try_from_iter([("n", numbers)]).unwrap();
    for (length, most_bytes) in [(10_000, 1000), (500, 60_000)] {
        let (read, footer) = encode(&batch, || length);
        let bytes = footer.row_group(0).compressed_size();
        assert!(read == batch && bytes < most_bytes, "{bytes} bytes");
    }
}

#[test]
fn the_bounds_of_long_texts_are_short_and_still_bound_them() {
    let texts = [
        format!("a{}", "é".repeat(100)),
        format!("{}{}z", "z".repeat(64), char::MAX),
    ];
    let batch = RecordBatch::try_from_iter([(
        "text",
        Arc::new(StringArray::from(texts.to_vec())) as ArrayRef,
    )])
    .unwrap();
    let (_, footer) = encode(&batch, || 2);
    let statistics = footer.row_group(0).column(0).statistics().unwrap();
    let [least, greatest] = [statistics.min_bytes_opt(), statistics.max_bytes_opt()]
        .map(|bound| std::str::from_utf8(bound.unwrap()).unwrap());
    assert!(least.len() <= 64 && least <= texts[0].as_str() && greatest >= texts[1].as_str());
    assert!(!statistics.min_is_exact() && !statistics.max_is_exact());
}

#[test]
fn keys_read_back_the_same_at_every_width_and_wherever_runs_begin() {
    let mut rng = Rng::with_seed(1);
    for width in 1..=16 {
        // Each value comes twice at first, or the dictionary would be given up.
        let distinct = (1 << (width - 1)) + 1;
        let mut numbers: Vec<i64> = (0..2 * distinct).map(|row| row / 2).collect();
        for _ in 0..300 {
            let length = rng.choice([1, 1, 1, 7, 31, 32, 39, 40, 100]).unwrap();
            numbers.extend(std::iter::repeat_n(rng.i64(0..distinct), length));
        }
        let numbers: ArrayRef = Arc::new(Int64Array::from(numbers));
        let batch = RecordBatch::try_from_iter([("n", numbers)]).unwrap();
        let (read, footer) = encode(&batch, || 8192);
        assert_eq!(read, batch, "width {width}");
        let mut encodings = footer.row_group(0).column(0).encodings();
        assert!(encodings.all(|encoding| encoding != Encoding::DELTA_BINARY_PACKED));
    }
}

#[test]
fn deltas_read_back_the_same_at_every_width_and_length() {
    let mut rng = Rng::with_seed(1);
    for width in 0..=54 {
        let mut value = rng.i64(..) / 2;
        let numbers: Int64Array = (0..2048 + 5 * width)
            .map(|row| {
                // Small steps add up, and large ones go back and forth.
                value += i64::from(width < 40);
                value + row * i64::from(width >= 40) + rng.i64(0..1 << width) / 2
            })
            .collect();
        let batch = RecordBatch::try_from_iter([("n", Arc::new(numbers) as ArrayRef)]).unwrap();
        let (read, footer) = encode(&batch, || 8192);
        assert_eq!(read, batch, "width {width}");
        let mut encodings = footer.row_group(0).column(0).encodings();
        assert!(
            encodings.any(|encoding| encoding == Encoding::DELTA_BINARY_PACKED) || width < 40,
            "width {width}"
        );
    }
}

#[test]
fn an_observer_sees_every_distinct_text_and_few_repeats() {
    for (distinct, most_shown) in [(50, 100), (100_000, 300_000), (1 << 40, 300_000)] {
        let mut rng = Rng::with_seed(distinct);
        let texts: StringArray = (0..300_000)
            .map(|row| {
                (row % 9 > 0).then(|| format!("v{}", rng.u64(..distinct.min(row + 1) * 2) / 2))
            })
            .collect();
        let batch =
            RecordBatch::try_from_iter([("text", Arc::new(texts.clone()) as ArrayRef)]).unwrap();
        let mut shown = Vec::new();
        let mut observe = |_: &str, values: &StringArray| {
            shown.extend(values.iter().flatten().map(str::to_owned));
        };
        let mut encoder = Encoder::new(batch.schema(), Encodings::Compact).unwrap();
        for start in (0..300_000).step_by(10_000) {
            encoder
                .write(&batch.slice(start, 10_000), &mut Some(&mut observe))
                .unwrap();
        }
        assert!(shown.len() <= most_shown, "{} of {distinct}", shown.len());
        let shown: HashSet<_> = shown.iter().map(String::as_str).collect();
        assert!(
            shown == texts.iter().flatten().collect(),
            "{distinct} values"
        );
    }
}
