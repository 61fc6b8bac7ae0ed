//! Workbooks that other programs wrote, by `tests/workbooks/make.py`.

use fastrand::Rng;
use lakewright_decode::rule::{FOOTNOTE, TOTALS_ROW};
use lakewright_decode::{Error, ReadOptions, Sheet};

use crate::formats::{gzip, zip};
use crate::{assert_rejected, declaring, try_read};

const REPORTS: [&str; 4] = [
    "report.xlsx",
    "report-1904.xlsx",
    "report.xls",
    "report.ods",
];

fn workbook(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/tests/workbooks/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

#[test]
fn each_format_gives_what_the_cells_mean() {
    for name in REPORTS {
        let table = try_read(name, workbook(name), &ReadOptions::default()).unwrap();
        let expected = [
            "id|zip|ean|planted|seen|opens|unit_price|share|tall|note|ratio",
            "1|00501|4006381333931|2024-03-04|2024-03-04 15:05:09|09:30:00|0.3|0.125|true|a \"b\",\nc|0.25",
            "2|28001|590123412345712|1999-12-31|2024-03-04|00:00:00|1234.5|1|false|007|#DIV/0!",
            "3|00007|-5|2024-03-04|2024-03-04 15:05:09|23:59:59|1.234|0|true|é|#N/A!",
        ];
        assert_eq!(table.shown(), expected.join(" / "), "{name}");
        assert_eq!(
            (&table.lines[..], table.refused()),
            (&[4, 5, 6][..], vec![(7, TOTALS_ROW), (9, FOOTNOTE)])
        );
        assert_eq!(table.detected.format, name.rsplit('.').next().unwrap());
        assert_eq!(
            table.detected.skipped_text.as_deref(),
            Some("Trees of 2024")
        );
        assert!(
            table
                .notes()
                .contains(r#""Trees" was read, and not ["Cover", "Lands"]"#),
            "{}",
            table.notes()
        );
    }
}

#[test]
fn a_sheet_is_chosen_by_name_by_position_or_by_the_declared_columns() {
    let choosing = |sheet| ReadOptions {
        sheet: Some(sheet),
        ..ReadOptions::default()
    };
    for name in REPORTS {
        let read = |options| try_read(name, workbook(name), &options);
        for options in [
            choosing(Sheet::Name("lands".into())),
            choosing(Sheet::Position(3)),
            declaring(&["area"]),
        ] {
            let is_chosen = options.sheet.is_some();
            let table = read(options).unwrap();
            assert_eq!(
                (table.shown().as_str(), table.notes().is_empty()),
                ("land|area / ES|5", is_chosen)
            );
        }
        assert_rejected(
            read(choosing(Sheet::Name("Bushes".into()))),
            r#"one of ["Cover", "Trees""#,
        );
        assert_rejected(read(choosing(Sheet::Name("Empty".into()))), "empty");
        assert_rejected(read(declaring(&["height"])), "none of the declared columns");
        let narrow = ReadOptions {
            max_columns: 5,
            ..choosing(Sheet::Position(2))
        };
        assert_rejected(read(narrow), "max_columns");
    }
}

#[test]
fn content_decides_and_not_the_name() {
    let (options, bytes) = (ReadOptions::default(), workbook("report.xlsx"));
    for (name, bytes) in [
        ("a.xls", bytes.clone()),
        ("a.csv", bytes.clone()),
        ("a.xlsx.gz", gzip(&bytes)),
        ("a.zip", zip(&[("a.xlsx", &bytes)])),
    ] {
        assert_eq!(
            try_read(name, bytes, &options).unwrap().rows.len(),
            3,
            "{name}"
        );
    }
    assert_eq!(
        try_read("a.xls", "id\tname\n1\tash\n", &options)
            .unwrap()
            .shown(),
        "id|name / 1|ash"
    );
}

#[test]
fn a_formula_that_was_never_computed_is_not_taken_for_empty() {
    let table = try_read(
        "a.xlsx",
        workbook("uncomputed.xlsx"),
        &ReadOptions::default(),
    )
    .unwrap();
    assert_eq!(
        table.shown(),
        "n|twice / 1|#FORMULA WITH NO STORED VALUE! / 2|4"
    );
}

#[test]
fn a_damaged_workbook_gives_rows_or_a_rejection() {
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let name = rng.choice(REPORTS).unwrap();
        let mut bytes = workbook(name);
        for _ in 0..1 << rng.u32(..4) {
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.u8(..);
        }
        if rng.u8(..8) == 0 {
            bytes.truncate(rng.usize(4..bytes.len()));
        }
        if let Err(error) = try_read(name, bytes, &ReadOptions::default()) {
            assert!(matches!(error, Error::Rejected(_)), "seed {seed}: {error}");
        }
    }
}

#[test]
fn nor_for_zero_and_a_number_is_kept_apart_from_typed_thousands() {
    let table = try_read(
        "a.xlsx",
        workbook("uncomputed-zeros.xlsx"),
        &ReadOptions::default(),
    )
    .unwrap();
    assert_eq!(
        table.shown(),
        "n|twice / 1.2340|#FORMULA WITH NO STORED VALUE! / 2.500,5|4"
    );
    assert!(table.notes().contains("formulas with no stored value: 1"));
}

#[test]
fn a_column_of_several_currencies_shows_them() {
    let table = try_read(
        "a.xlsx",
        workbook("currencies.xlsx"),
        &ReadOptions::default(),
    )
    .unwrap();
    assert_eq!(table.shown(), "paid|fee / $-11.5|1 / €1|2 / CHF13.5|3");
}
