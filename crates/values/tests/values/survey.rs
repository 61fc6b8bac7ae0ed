use arrow_array::StringArray;
use lakewright_values::{Ambiguity, Conventions, Notation, Survey};

use crate::{notation, spec};

const HELD: &str = "held";

/// Each column is a type and its values, separated by `|`. It is named after its type.
fn survey(setting: &str, columns: &[(&str, &str)]) -> Survey {
    let Notation {
        decimal_mark,
        date_order,
    } = notation(setting);
    let mut survey = Survey::new(&Conventions {
        decimal_mark,
        date_order,
        timezone: None,
    });
    for (column_type, texts) in columns {
        let texts = StringArray::from(Vec::from_iter(texts.split('|')));
        survey.observe(column_type, &spec(column_type), &texts);
    }
    survey
}

#[track_caller]
fn assert_decision(decision: Result<Notation, Ambiguity>, expected: &str, case: &str) {
    assert_eq!(
        decision.ok(),
        (expected != HELD).then(|| notation(expected)),
        "{case}"
    );
}

#[test]
fn the_decimal_mark() {
    for (delimiter, texts, expected) in [
        (',', "1|22|free|1 234", ""),
        (',', "1,234", HELD),
        (';', "1,234", HELD),
        (',', "1.234", "."),
        (';', "1.234", HELD),
        (',', "$1.234", HELD),
        (',', "1.234|1,234", HELD),
        (';', "1.234|0.125", "."),
        (',', "1,234|1,234,567", "."),
        (',', "1.234|0,5", ","),
        (',', "1,234|1234,567", ","),
        // A stray value is refused, unless it casts doubt on one that could be read either way.
        (',', "1.5|2.5|3,5", "."),
        (',', "1.5|2.5|3,5|1.234", "."),
        (',', "1.5|2.5|3,5|1,234", HELD),
        (',', "1,5|2,5|3.5|1.234", HELD),
        (',', "1.5|2,5", HELD),
    ] {
        let decision = survey("", &[("double", texts)]).decide(Some(delimiter), "csv");
        assert_decision(decision, expected, texts);
    }
}

#[test]
fn the_date_order() {
    for (texts, expected) in [
        ("04-Mar-24|05/05/2024", "dmy"),
        ("2024-03-04|4 Mar 2024|31/31/2024", ""),
        ("03/04/2024", HELD),
        ("03/04/2024|2024-12-25", HELD),
        ("03/04/2024|25/12/2024", "dmy"),
        ("03/04/2024|12/25/2024 10:00", "mdy"),
        ("3/4/24|12/25/24", "mdy"),
        ("25/12/24", HELD),
        ("25/12/24|25/12/99", "dmy"),
        ("03/04/24|31/02/24", HELD),
        ("99/12/25", HELD),
        ("25/12/2024|12/25/2024", HELD),
        ("25/12/2024|26/12/2024|12/25/2024", "dmy"),
        ("25/12/2024|26/12/2024|12/25/2024|03/04/2024", HELD),
    ] {
        let decision = survey("", &[("timestamp", texts)]).decide(Some(','), "csv");
        assert_decision(decision, expected, texts);
    }
}

#[test]
fn typed_columns_settle_each_other_and_text_has_no_say() {
    let decide = |other| survey("", &[("int", "1.234"), other]).decide(Some(';'), "csv");
    assert_decision(decide(("double", "7,25")), ",", "typed");
    assert_decision(decide(("text", "7,25")), HELD, "text");
}

#[test]
fn a_setting_outweighs_the_values() {
    let survey = survey("mdy", &[("date", "25/12/2024")]);
    assert_decision(survey.decide(Some(','), "csv"), "mdy", "set");
    assert!(!survey.is_clean(notation("mdy")));
}

#[test]
fn native_numbers_have_a_point_whatever_the_setting() {
    for format in ["parquet", "jsonl", "geojson"] {
        let decide = |setting, texts| survey(setting, &[("double", texts)]).decide(None, format);
        assert_decision(decide(",", "1.234"), ".", format);
        assert_decision(decide("", "7,25"), ",", format);
        assert_decision(decide("", "1.234|7,25"), HELD, format);
    }
}

#[test]
fn the_message_names_column_value_and_setting() {
    let message = |columns| {
        survey("", columns)
            .decide(Some(','), "csv")
            .unwrap_err()
            .to_string()
    };
    assert_eq!(
        message(&[("date", "03/04/2024")]),
        "`03/04/2024` in column date can be read in two ways, and no other value says which; \
         set date_order = \"dmy\" or date_order = \"mdy\" on the source"
    );
    assert_eq!(
        message(&[("double", "1.5"), ("int", "2,0")]),
        "`1.5` in column double and `2,0` in column int are written in different ways; \
         set decimal_mark = \".\" or decimal_mark = \",\" on the source"
    );
}

#[test]
fn a_file_without_faults_is_known_to_be_clean() {
    let columns = [
        ("int", "1|1.0|NA"),
        ("double", "$1,200.50|.7"),
        ("timestamp", "12/25/2024 1:00 PM"),
    ];
    let survey = survey("", &columns);
    assert!(survey.is_clean(survey.decide(Some(','), "csv").unwrap()));
}

#[test]
fn repeats_change_nothing_unless_values_contest_each_other() {
    const NUMBERS: [&str; 8] = [
        "1", "1.5", "1,5", "1.234", "1,234", "1,234.5", "$1.234", "free",
    ];
    const DATES: [&str; 6] = [
        "25/12/2024",
        "12/25/2024",
        "03/04/2024",
        "31/02/24",
        "24/12/31",
        "2024-01-02",
    ];
    let (mut rng, mut uncontested) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..3000 {
        let chosen = [&NUMBERS[..], &DATES].map(|all| {
            let count = rng.usize(1..4);
            rng.choose_multiple(all.iter().copied(), count)
        });
        let [once, often] = [1, 6].map(|most| {
            let [numbers, dates] = chosen.each_ref().map(|values| {
                let repeated = values
                    .iter()
                    .flat_map(|value| vec![*value; rng.usize(1..=most)]);
                repeated.collect::<Vec<_>>().join("|")
            });
            survey("", &[("double", &numbers), ("date", &dates)])
        });
        if once.is_contested() {
            continue;
        }
        uncontested += 1;
        for (delimiter, format) in [(Some(','), "csv"), (Some(';'), "csv"), (None, "jsonl")] {
            assert_eq!(
                once.decide(delimiter, format),
                often.decide(delimiter, format),
                "{chosen:?}"
            );
        }
    }
    assert!(uncontested > 1000, "{uncontested}");
}
