use arrow_array::StringArray;
use chrono::NaiveDate;
use lakewright_values::Inference;

/// The type, and after it the remark, if there is one.
fn inferred(texts: &str) -> String {
    let mut inference = Inference::default();
    for text in texts.split('|') {
        inference.observe(&StringArray::from(vec![text]));
    }
    let inferred = inference.conclude(NaiveDate::from_ymd_opt(2026, 6, 1).unwrap());
    let remark = inferred.remark.map(|remark| format!(": {remark}"));
    format!("{}{}", inferred.column_type, remark.unwrap_or_default())
}

#[test]
fn the_narrowest_type_that_loses_nothing() {
    for (texts, expected) in [
        ("|NA", "text"),
        ("1|0|-7|N/A|-|9007199254740993", "int"),
        ("1,234|1,234,567", "int"),
        ("1.234.567|987.654.321", "int"),
        ("1|2.5|1e-3", "double"),
        ("1.234,5|7", "double"),
        ("$5|$7|$-|8", "double"),
        ("CHF 1'200|CHF 7", "double"),
        ("4.25%|0|-12%", "double"),
        ("2.5|3.10|4", "double"),
        ("4.5|4.20|7.95", "double"),
        ("1.20|1.10|1.11", "double"),
        (
            "0.30000000000000004|0.10000000000000001|1.000000000000000056e-01|2.50000000000000000000",
            "double",
        ),
        ("ash|elm|5", "text"),
        ("t|f", "bool"),
        ("TRUE", "bool"),
        ("F|F", "text"),
        ("2024-03-04|25/12/2024|4 Mar 2024|0000-00-00", "date"),
        ("03/04/2024", "date"),
        ("26.06.24|03.08.24", "date"),
        (
            "01-03-24|02-03-24|03-03-24|04-03-24|05-03-24|06-03-24|07-03-24|08-03-24",
            "date",
        ),
        ("1.2.10|1.3.11", "text"),
        ("2024-03-04|2024-03-04 10:00", "timestamp"),
    ] {
        assert_eq!(inferred(texts), expected, "{texts}");
    }
}

#[test]
fn it_says_what_stood_in_the_way_and_what_is_doubtful() {
    for (texts, expected) in [
        ("5|five|6", r#"text: "five" is not a number"#),
        ("1.5|2,5", r#"text: "2,5" is not a number"#),
        ("2024-03-04|soon", r#"text: "soon" is not a date"#),
        ("yes|no|maybe", r#"text: "maybe" is not true or false"#),
        ("28001|05001", r#"text: "05001" starts with a zero"#),
        (r#"="00123""#, r#"text: "00123" starts with a zero"#),
        (
            "+34600000000",
            r#"text: "+34600000000" looks like a telephone"#,
        ),
        (
            "12345678901234567890",
            r#"text: "12345678901234567890" is too long"#,
        ),
        ("12E3|7", r#"text: "12E3" could be"#),
        ("R100|R101", r#"text: "R100" could be"#),
        (
            "192.168.100.101|10.128.200.254",
            r#"text: "192.168.100.101" looks like an address"#,
        ),
        (
            "600 123 456|611 222 333",
            r#"text: "600 123 456" looks like an address or a code"#,
        ),
        (
            "4.1|4.2|4.10",
            r#"text: "4.1" and "4.10" look like versions"#,
        ),
        (
            "3.9|3.10|3.11",
            r#"text: "3.9" and "3.10" look like versions"#,
        ),
        (
            "1.2|1.10|1.11|2.0",
            r#"text: "1.2" and "1.10" look like versions"#,
        ),
        (
            "$20.00|€20.00",
            r#"text: "$20.00" and "€20.00" are in different units"#,
        ),
        ("5%|0.05", r#"text: "5%" is a percentage"#),
        (
            "20-11-43|30-09-21",
            r#"text: "20-11-43" could be a date or a code"#,
        ),
        (
            "25/12/2024|12/25/2024",
            r#"text: "25/12/2024" and "12/25/2024" are not"#,
        ),
        (
            "98765432109876543.21|5",
            r#"decimal(38,2): "98765432109876543.21" has more digits"#,
        ),
        ("1,000000000000000001", "decimal(38,18): "),
        ("9007199254740993|0.5", "decimal(38,1): "),
        ("1.000000000000000001|1e-3", "text: "),
        (
            "4006381333931|4.00638E+12",
            r#"int: "4.00638E+12" looks shortened"#,
        ),
        ("4.00638E+12|7", r#"double: "4.00638E+12" looks shortened"#),
        ("20240304|20240305", "int: its values could be dates"),
        (
            "25/12/45|25/12/99",
            r#"date: "25/12/45" is read as in 2045"#,
        ),
    ] {
        let inferred = inferred(texts);
        assert!(inferred.starts_with(expected), "{texts}: {inferred}");
    }
}
