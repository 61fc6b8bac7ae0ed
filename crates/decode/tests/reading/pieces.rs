//! A file that is read on several threads, or as several spans, has just the records of one that is not.

use std::io::Cursor;

use fastrand::Rng;
use lakewright_decode::{Damage, Error, Place, ReadOptions, Reader, Span};

use crate::formats::gzip;
use crate::{Table, read_all};

/// Whatever makes the reader remember something, or could pass for the start of a record.
const ODDITIES: [&str; 20] = [
    "",
    "\n\n",
    "id,name,city,amount",
    "Total,,,12345",
    "Total,x,y,3",
    "Subtotal for Ana,,,15",
    "Source: the shop",
    "7,too few",
    "7,too,many,5,6",
    "7,\"never closed,Lyon,5",
    "7,5\" nails,Lyon,5",
    "7,\"a \\\" b\",Lyon,5",
    "7,\"one\n1,a,b,1\n2,a,b,2\n3,a,b,3\n4,a,b,4\n5,a,b\",Lyon,5",
    "7,\"a\rb\",Lyon,5",
    "7,a,Lyon,5\r8,b,Lyon,6",
    "\"7,wrapped,Lyon,5\"",
    "7,,,",
    "7,Le\u{1}n,Lyon,5",
    "\nRegion,Share\nNorth,12\nSouth,88",
    ",,,",
];

/// Long enough for a few chunks, since helpers start only after the first.
fn file(rng: &mut Rng) -> Vec<u8> {
    let kinds = Vec::from_iter((0..rng.usize(..4)).map(|_| rng.choice(ODDITIES).unwrap()));
    let (rarity, end) = (
        rng.choice([30, 3000, 20_000]).unwrap(),
        rng.choice(["\n", "\n", "\r\n", "\r", "\n\n"]).unwrap(),
    );
    let names = &[
        "ash",
        "León",
        "\"oak, red\"",
        "\"two\nlines\"",
        "\"a \"\"b\"\"\"",
    ][..rng.usize(1..=5)];
    let mut text = format!(
        "{}id,name,city,amount{end}",
        rng.choice(["", "\u{feff}", "Trees\n\n"]).unwrap()
    );
    let mut sum = 0;
    for id in 0..rng.usize(20_000..40_000) {
        let amount = rng.u32(1..1000);
        text += &format!("{id},{},Lyon,{amount}{end}", rng.choice(names).unwrap());
        sum += amount;
        if let Some(odd) = rng
            .choice(&kinds)
            .filter(|_| id > 5000 && rng.usize(..rarity) == 0)
        {
            text += &format!("{odd}{end}");
        }
    }
    text += rng
        .choice([&format!(",,,{sum}"), "Total,,,1\n\nSource: the shop\n", ""])
        .unwrap();
    text.bytes()
        .map(|byte| if byte == 1 { 0xf3 } else { byte })
        .collect()
}

fn open(bytes: &[u8]) -> Reader {
    Reader::open(
        Box::new(Cursor::new(bytes.to_vec())),
        "a.csv",
        &ReadOptions::default(),
    )
    .unwrap()
}

fn outcome(mut reader: Reader) -> Result<(Table, Damage), String> {
    let table = read_all(&mut reader).map_err(|error| error.to_string())?;
    Ok((table, reader.damage().clone()))
}

#[test]
fn threads_change_nothing() {
    for seed in 0..80 {
        let mut rng = Rng::with_seed(seed);
        let bytes = file(&mut rng);
        let bytes = if seed % 10 == 0 { gzip(&bytes) } else { bytes };
        let shared = open(&bytes).on_threads(rng.usize(2..6), 1 << rng.u32(9..16));
        assert!(outcome(shared) == outcome(open(&bytes)), "seed {seed}");
    }
}

fn in_spans(bytes: &[u8], starts: &[usize]) -> Result<(Table, Damage), Error> {
    let reader = open(bytes);
    let cut = |start: &usize| {
        let offset = start + reader.cut_in(&bytes[*start..])?;
        let line = 1 + bytes[..offset]
            .iter()
            .filter(|byte| **byte == b'\n')
            .count() as u64;
        Some(Some(Place {
            offset: offset as u64,
            line,
        }))
    };
    let cuts = [
        vec![None],
        starts.iter().filter_map(cut).collect(),
        vec![None],
    ]
    .concat();
    let (mut whole, mut damage) = (Table::default(), Damage::default());
    for ends in cuts.windows(2) {
        let mut reader = open(bytes)
            .within(Span {
                from: ends[0],
                to: ends[1],
            })?
            .on_threads(2, 8 << 10);
        let table = read_all(&mut reader)?;
        (whole.columns, whole.detected) = (table.columns, table.detected);
        whole.rows.extend(table.rows);
        whole.lines.extend(table.lines);
        whole.malformed.extend(table.malformed);
        damage.add(reader.damage().clone());
    }
    damage.check(ReadOptions::default().max_malformed)?;
    Ok((whole, damage))
}

#[test]
fn spans_have_the_records_of_the_whole_or_are_rejected() {
    let mut accepted = 0;
    for seed in 100..180 {
        let mut rng = Rng::with_seed(seed);
        let bytes = file(&mut rng);
        let starts = [1, 2, 4].map(|fifths| bytes.len() * fifths / 5 + rng.usize(..1000));
        if let Ok(spans) = in_spans(&bytes, &starts) {
            assert!(Ok(spans) == outcome(open(&bytes)), "seed {seed}");
            accepted += 1;
        }
    }
    assert!(accepted > 30, "{accepted}");
}
