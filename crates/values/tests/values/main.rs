mod dates;
mod inference;
mod numbers;
mod properties;
mod survey;

use arrow_array::{
    Array, StringArray,
    cast::AsArray,
    types::{Date32Type, Decimal128Type, Float64Type, Int64Type, TimestampMicrosecondType},
};
use lakewright_values::{ColumnSpec, ColumnType, Notation, Tz, parse};

const INVALID: &str = "invalid";

fn spec(name: &str) -> ColumnSpec {
    name.parse::<ColumnType>().unwrap().into()
}

/// `setting` is a decimal mark, a date order or empty.
fn notation(setting: &str) -> Notation {
    Notation {
        decimal_mark: setting.parse().ok(),
        date_order: setting.parse().ok(),
    }
}

/// The value as text, or `null`, or `invalid`.
fn read(text: &str, spec: &ColumnSpec, notation: Notation, zone: Option<Tz>) -> String {
    let parsed = parse(&StringArray::from(vec![text]), spec, notation, zone);
    let values = &parsed.values;
    assert_eq!(values.data_type(), &spec.column_type.data_type());
    if values.is_null(0) {
        return if parsed.invalid.is_empty() {
            "null"
        } else {
            INVALID
        }
        .into();
    }
    match spec.column_type {
        ColumnType::Text => values.as_string::<i32>().value(0).into(),
        ColumnType::Bool => values.as_boolean().value(0).to_string(),
        ColumnType::Int => values.as_primitive::<Int64Type>().value(0).to_string(),
        ColumnType::Double => values.as_primitive::<Float64Type>().value(0).to_string(),
        ColumnType::Decimal { .. } => values.as_primitive::<Decimal128Type>().value_as_string(0),
        ColumnType::Date => values
            .as_primitive::<Date32Type>()
            .value_as_date(0)
            .unwrap()
            .to_string(),
        ColumnType::Timestamp => {
            let times = values.as_primitive::<TimestampMicrosecondType>();
            times.value_as_datetime(0).unwrap().to_string()
        }
    }
}

/// `texts` are separated by `|`, and all read as `expected`.
#[track_caller]
fn check(column_type: &str, setting: &str, texts: &str, expected: &str) {
    for text in texts.split('|') {
        let value = read(text, &spec(column_type), notation(setting), None);
        assert_eq!(value, expected, "{text:?} as {column_type}");
    }
}

#[test]
fn null_words_are_null_except_in_text() {
    for column_type in ["int", "double", "decimal(5,2)", "bool", "date", "timestamp"] {
        check(
            column_type,
            "",
            r"| |NA|N/A|n/a|NULL|null|NaN|nan|\N| NA |None|-|--|#N/A|?|.|..|:|—|<NA>|n.a.|－",
            "null",
        );
        check(column_type, "", "nothing|#DIV/0!|#N/A!|-.-", INVALID);
    }
    check("text", "", "NA| NA\u{a0}|\tNA\r\n", "NA");
    check("text", "", "| |\u{a0}", "null");
}

#[test]
fn null_values_replace_the_usual_marks() {
    for (column_type, text, expected) in [
        ("int", " -999 ", "null"),
        ("int", "なし", "null"),
        ("int", "", "null"),
        ("int", "NA", INVALID),
        ("int", "-9999", "-9999"),
        ("date", "0000-00-00", INVALID),
        ("timestamp", "1900-01-01 00:00:00", "null"),
        ("text", "-999", "null"),
        ("text", "NA", "NA"),
    ] {
        let marks = ["-999", "なし", "1900-01-01 00:00:00"];
        let null_values = Some(marks.map(String::from).to_vec());
        let spec = ColumnSpec {
            null_values,
            ..spec(column_type)
        };
        assert_eq!(
            read(text, &spec, Notation::default(), None),
            expected,
            "{text}"
        );
    }
}

#[test]
fn a_spreadsheets_guards_come_off() {
    check("text", "", r#"="007"|'007| ="007" "#, "007");
    check("int", "", r#"'-5|="-5""#, "-5");
    check("text", "", r#"="""#, "null");
    for text in [
        "'07",
        "'tis",
        "'-5'",
        "'=A1",
        "=A1",
        r#"="a"&"b""#,
        "=\"",
        "１２",
    ] {
        check("text", "", text, text);
    }
}

#[test]
fn booleans() {
    check("bool", "", "true|TRUE|t|T|Yes|y|1", "true");
    check("bool", "", "false|False|f|NO|n|N|0", "false");
    check("bool", "", "2|tru|on|-1", INVALID);
}

#[test]
fn tidy_text_is_not_copied() {
    let text = StringArray::from(vec![Some("a b"), None, Some("é")]);
    let parsed = parse(&text, &spec("text"), Notation::default(), None);
    assert_eq!(
        parsed.values.as_string::<i32>().values().as_ptr(),
        text.values().as_ptr()
    );
}

#[test]
fn invalid_rows_are_counted_from_the_start_of_a_slice() {
    let text = StringArray::from(vec![Some("x"), Some("1"), None, Some("y")]).slice(1, 3);
    let parsed = parse(&text, &spec("int"), Notation::default(), None);
    assert_eq!((parsed.invalid, parsed.values.null_count()), (vec![2], 2));
}

#[test]
fn type_names() {
    assert_eq!(
        spec("Decimal( 12, 2 )").column_type.to_string(),
        "decimal(12,2)"
    );
    for name in [
        "integer",
        "decimal",
        "decimal(0,0)",
        "decimal(39,2)",
        "decimal(2,3)",
    ] {
        assert!(name.parse::<ColumnType>().is_err(), "{name}");
    }
}
