use arrow_array::StringArray;
use lakewright_values::{Ambiguity, ColumnSpec, Conventions, Notation, Notations, Survey};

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
        ..Conventions::default()
    });
    for (column_type, texts) in columns {
        let texts = StringArray::from(Vec::from_iter(texts.split('|')));
        survey.observe(column_type, &spec(column_type), &texts);
    }
    survey
}

#[track_caller]
fn assert_decision(decision: Result<Notations, Ambiguity>, expected: &str, case: &str) {
    assert_eq!(
        decision.ok().map(|notations| notations.usual),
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
        // Three places are decimals, unless the whole numbers beside them say otherwise.
        (',', "1.200|12.000|0|999.125", "."),
        (',', "2|1.125|3.375", "."),
        (',', "2500|1.200", "."),
        (',', "950|1.200|12.000|87", HELD),
        ('\t', "950|1.234|345.678", HELD),
        (',', "87|1.200", HELD),
        (',', "1.250|2|3.125|15", "."),
        (',', "1200|12.000", HELD),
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
        ("26.06.24|03.08.24|28.08.24", "dmy"),
        ("25/12/24|03/11/24|09/11/24|17/01/25", "dmy"),
        ("24.06.26|24.08.03", HELD),
        ("24/06/26|25/08/26", HELD),
        ("13/06/01|24/08/01", HELD),
        ("01.06.24|12.08.24", HELD),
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
fn the_rest_of_the_file_settles_a_column_and_a_code_has_no_say() {
    for (delimiter, other, expected) in [
        (';', ("int", "7,0"), ","),
        (',', ("int", "7,0"), ","),
        (',', ("text", "0,31%|-|2%"), ","),
        (',', ("text", "7,15M|812K"), ","),
        (',', ("text", "12,50|8,95"), ","),
        (';', ("text", "0.31 %"), "."),
        (',', ("text", "1,2|3,4"), "."),
        (',', ("text", "12,50|ash"), "."),
        (',', ("text", "192.168.100.101"), "."),
        (';', ("text", "4.1|4.10"), HELD),
        (';', ("text", "2.0 TDI"), HELD),
    ] {
        let survey = survey("", &[("double", "98.412|101.230"), other]);
        assert_decision(survey.decide(Some(delimiter), "csv"), expected, other.1);
    }
    for (other, expected) in [
        (("timestamp", "12/25/2024"), "mdy"),
        (("text", "25/12/2024"), "dmy"),
        (("text", "11-22-33"), HELD),
    ] {
        let survey = survey("", &[("date", "03/04/2024"), other]);
        assert_decision(survey.decide(Some(','), "csv"), expected, other.1);
    }
}

#[test]
fn each_column_keeps_its_own_notation() {
    let mut columns = vec![
        ("double", "40.4168"),
        ("decimal(9,2)", "12,50|1.200"),
        ("date", "25/12/2024|03/04/2024"),
        ("timestamp", "12/25/2024|03/04/2024"),
    ];
    let decided = survey("", &columns).decide(Some(';'), "csv").unwrap();
    let marks = ["double", "decimal(9,2)"].map(|column| decided.of(column).decimal_mark);
    let orders = ["date", "timestamp"].map(|column| decided.of(column).date_order);
    assert_eq!(marks, [".", ","].map(|mark| mark.parse().ok()));
    assert_eq!(orders, ["dmy", "mdy"].map(|order| order.parse().ok()));
    assert!(survey("", &columns).is_clean(&decided));

    // Such a file cannot say how a further column is written, but the column's own setting can.
    columns.push(("decimal(9,3)", "1.234"));
    assert!(survey("", &columns).decide(Some(','), "csv").is_err());
    let mut survey = survey(".", &columns[..1]);
    let own = ColumnSpec {
        notation: notation(","),
        ..spec("int")
    };
    survey.observe("count", &own, &StringArray::from(vec!["1.234"]));
    let decided = survey.decide(Some(','), "csv").unwrap();
    assert_eq!(
        [decided.of("double"), decided.of("count")],
        [notation("."), notation(",")]
    );
}

#[test]
fn a_count_that_is_plainly_grouped_is_not_settled_by_coordinates() {
    let columns = [("int", "950|1.200|12.000"), ("double", "40.4168")];
    assert_decision(survey("", &columns).decide(Some(','), "csv"), HELD, "count");
}

#[test]
fn a_setting_outweighs_the_values() {
    let survey = survey("mdy", &[("date", "25/12/2024")]);
    let decision = survey.decide(Some(','), "csv");
    assert!(!survey.is_clean(decision.as_ref().unwrap()));
    assert_decision(decision, "mdy", "set");
}

#[test]
fn native_numbers_have_a_point_whatever_the_setting() {
    for format in ["parquet", "jsonl", "geojson", "xlsx"] {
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
         set date_order = \"dmy\" or date_order = \"mdy\" on the source, or on the column"
    );
    assert_eq!(
        message(&[("double", "1.5|2,0")]),
        "`1.5` in column double and `2,0` in column double are written in different ways; \
         set decimal_mark = \".\" or decimal_mark = \",\" on the source, or on the column"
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
    assert!(survey.is_clean(&survey.decide(Some(','), "csv").unwrap()));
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
