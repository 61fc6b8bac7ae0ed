use arrow_array::StringArray;
use chrono::{DateTime, NaiveDateTime};
use fastrand::Rng;
use lakewright_values::{ColumnSpec, ColumnType, Conventions, Inference, Survey, parse};

use crate::{notation, read, spec};

/// Surveys the texts in two pieces. Unless the file is held, each must read as it was meant.
fn assert_never_misread(
    rng: &mut Rng,
    spec: &ColumnSpec,
    cases: &[(String, String)],
    delimiter: char,
) -> bool {
    let texts = StringArray::from_iter_values(cases.iter().map(|(text, _)| text));
    let cut = rng.usize(..=cases.len());
    let mut survey = Survey::new(&Conventions::default());
    survey.observe("a", spec, &texts.slice(cut, cases.len() - cut));
    survey.observe("a", spec, &texts.slice(0, cut));
    let Ok(notations) = survey.decide(Some(delimiter), "csv") else {
        return false;
    };
    assert!(survey.is_clean(&notations), "{cases:?}");
    for (text, meant) in cases {
        assert_eq!(
            &read(text, spec, notations.of("a"), None),
            meant,
            "{text} in {cases:?}"
        );
    }
    true
}

#[test]
fn numbers_in_any_notation_are_read_right_or_held() {
    let mut rng = Rng::with_seed(1);
    let notations = [
        (".", ""),
        (".", ","),
        (".", "'"),
        (",", ""),
        (",", "."),
        (",", "\u{a0}"),
    ];
    let mut decided = 0;
    for _ in 0..3000 {
        let (mark, group) = rng.choice(notations).unwrap();
        let (before, after) = rng.choice([("", ""), ("$", ""), ("", " €")]).unwrap();
        let case = |_| {
            let width = rng.u32(1..13);
            let whole = rng.u64(1..10_u64.pow(width)).to_string();
            let fraction: String = (0..rng.usize(..5)).map(|_| rng.digit(10)).collect();
            let sign = rng.choice(["", "-"]).unwrap();
            let groups: Vec<_> = whole
                .as_bytes()
                .rchunks(3)
                .rev()
                .map(String::from_utf8_lossy)
                .collect();
            let mark = if fraction.is_empty() { "" } else { mark };
            let text = format!(
                "{sign}{before}{}{mark}{fraction}{after}",
                groups.join(group)
            );
            (text, format!("{sign}{whole}.{fraction:0<4}"))
        };
        let cases: Vec<_> = (0..3).map(case).collect();
        let delimiter = if mark == "," { ';' } else { ',' };
        decided += u32::from(assert_never_misread(
            &mut rng,
            &spec("decimal(18,4)"),
            &cases,
            delimiter,
        ));
    }
    assert!(decided > 2900, "{decided}");
}

#[test]
fn times_in_any_notation_are_read_right_or_held() {
    let mut rng = Rng::with_seed(2);
    let days = [
        "%F",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%-m/%-d/%Y",
        "%d.%m.%y",
        "%m/%d/%y",
        "%y-%m-%d",
        "%b %e, %Y",
        "%a %d-%b-%y",
    ];
    let clocks = [" %T", " %-I:%M:%S %p", " %T%.3fZ", " %T +00:00"];
    let mut decided = 0;
    for _ in 0..2000 {
        let format = [rng.choice(days).unwrap(), rng.choice(clocks).unwrap()].concat();
        let case = |_| {
            let time: NaiveDateTime = DateTime::from_timestamp(rng.i64(0..2_500_000_000), 0)
                .unwrap()
                .naive_utc();
            (time.format(&format).to_string(), time.to_string())
        };
        let cases: Vec<_> = (0..3).map(case).collect();
        decided += u32::from(assert_never_misread(
            &mut rng,
            &spec("timestamp"),
            &cases,
            ',',
        ));
    }
    assert!(decided > 1500, "{decided}");
}

#[test]
fn no_text_panics_and_clean_means_clean() {
    let mut rng = Rng::with_seed(3);
    let seeds = [
        "-1,234.50",
        "(1.234,5 €)",
        "9223372036854775807",
        "1.5e-2147483648",
        "1e38",
        "true",
        "1.234",
        "03/04/2024",
        "25.12.24 1:05:09.5 p.m. +01:00",
        "9999-12-31T24:00:00",
        "00010101T000000Z",
        "Mon Mar 4 10:15:00 2024",
        "4 de MARÇO de 2024",
        "0001-01-01",
        "04-Mar-24",
        "04-MAR-24 03.05.00.1 PM Europe/Paris",
        "=\"Rs. 1,200.-\"",
        "'-4.25%",
        "２０２４年3月4日",
        "/Date(1709564700000)/",
    ];
    let signs: Vec<char> = "0123456789.,-+/: 'eETZap$€()\u{a0}\u{202f}İß\0𝟘"
        .chars()
        .collect();
    let mut specs = [
        "int",
        "double",
        "decimal(38,37)",
        "decimal(4,0)",
        "bool",
        "date",
        "timestamp",
    ]
    .map(spec)
    .to_vec();
    specs.extend(
        ["%s", "%d/%m/%Y"].map(|f| ColumnSpec::with_format(ColumnType::Timestamp, f).unwrap()),
    );
    for _ in 0..10_000 {
        let mut text: Vec<char> = rng.choice(seeds).unwrap().chars().collect();
        for _ in 0..rng.usize(..4) {
            let start = rng.usize(..=text.len());
            let end = text.len().min(start + rng.usize(..3));
            text.splice(
                start..end,
                rng.choice(&signs).copied().filter(|_| rng.bool()),
            );
        }
        let text = StringArray::from(vec![String::from_iter(text)]);
        Inference::default().observe(&text);

        let set = notation(rng.choice(["", "", ".", ",", "dmy", "mdy", "ymd"]).unwrap());
        let timezone = rng.bool().then_some(chrono_tz::Pacific::Apia);
        for spec in &specs {
            let mut survey = Survey::new(&Conventions {
                decimal_mark: set.decimal_mark,
                date_order: set.date_order,
                timezone,
                null_values: None,
            });
            survey.observe("a", spec, &text);
            let notations = survey.decide(Some(','), "csv").unwrap_or_default();
            let invalid = parse(&text, spec, notations.of("a"), timezone).invalid;
            assert!(
                invalid.is_empty() || !survey.is_clean(&notations),
                "{text:?} as {spec:?}"
            );
        }
    }
}
