//! Any text is a value, a null or invalid, and what the survey and the inference promise holds.
//! The first two bytes choose the type and the settings; the rest is one value a line.

#![no_main]

use arrow_array::{Array, StringArray};
use lakewright_values::{
    ColumnSpec, ColumnType, Conventions, DateOrder, DecimalMark, Inference, Notation, Survey, Tz,
    parse,
};

const TYPES: [&str; 8] = [
    "int",
    "double",
    "decimal(5,2)",
    "decimal(38,10)",
    "bool",
    "date",
    "timestamp",
    "text",
];
const MARKS: [Option<DecimalMark>; 3] = [None, Some(DecimalMark::Point), Some(DecimalMark::Comma)];
const ORDERS: [Option<DateOrder>; 4] = [
    None,
    Some(DateOrder::Dmy),
    Some(DateOrder::Mdy),
    Some(DateOrder::Ymd),
];
const ZONES: [Option<Tz>; 3] = [None, Some(Tz::America__New_York), Some(Tz::Pacific__Apia)];

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let [kind, settings, text @ ..] = data
        && let Ok(text) = str::from_utf8(text)
    {
        check(usize::from(*kind), usize::from(*settings), text);
    }
});

fn check(kind: usize, settings: usize, text: &str) {
    let mut lines = text.split('\n');
    let column_type: ColumnType = TYPES[kind % 8].parse().unwrap();
    let spec = if kind & 8 == 0 {
        ColumnSpec::from(column_type)
    } else if let Ok(spec) = ColumnSpec::with_format(column_type, lines.next().unwrap_or_default())
    {
        spec
    } else {
        return;
    };
    let conventions = Conventions {
        decimal_mark: MARKS[settings % 3],
        date_order: ORDERS[settings / 3 % 4],
        timezone: ZONES[settings / 12 % 3],
        null_values: None,
    };
    let cells = StringArray::from(lines.collect::<Vec<_>>());

    let mut survey = Survey::new(&conventions);
    survey.observe("column", &spec, &cells);
    let notation = survey.decide(Some(if kind & 16 == 0 { ',' } else { ';' }), "csv");
    let parsed = parse(
        &cells,
        &spec,
        notation.clone().unwrap_or_default().of("column"),
        conventions.timezone,
    );
    assert_eq!(
        (parsed.values.len(), parsed.values.data_type()),
        (cells.len(), &column_type.data_type())
    );
    assert!(parsed.invalid.iter().all(|&row| parsed.values.is_null(row)));
    if notation.is_ok_and(|notation| survey.is_clean(&notation)) {
        assert!(parsed.invalid.is_empty());
    }

    let mut inference = Inference::default();
    inference.observe(&cells);
    let inferred = inference.conclude(Default::default());
    // Rows that a spreadsheet has shortened are meant to be refused.
    if inferred.remark.is_some_and(|remark| remark.contains("quarantined")) {
        return;
    }
    let inferred = ColumnSpec::from(inferred.column_type);
    let mut notations = MARKS.into_iter().flat_map(|decimal_mark| {
        ORDERS.map(|date_order| Notation {
            decimal_mark,
            date_order,
        })
    });
    assert!(notations.any(|notation| parse(&cells, &inferred, notation, None).invalid.is_empty()));
}
