use lakewright_values::{ColumnSpec, ColumnType, Notation};

use crate::{INVALID, check, read, spec};

#[test]
fn dates_in_digits() {
    check(
        "date",
        "",
        "2024-03-04|2024/3/4|2024.03.04|20240304|2024年3月4日|２０２４／０３／０４",
        "2024-03-04",
    );
    check(
        "date",
        "dmy",
        "04/03/2024|4.3.2024|04-03-24|2024-03-04",
        "2024-03-04",
    );
    check("date", "mdy", "03/04/2024|3/4/24", "2024-03-04");
    check("date", "ymd", "24/03/04", "2024-03-04");
    check("date", "", "03/03/2024", "2024-03-03");
    check("date", "", "03/04/2024", INVALID);
    check(
        "date",
        "mdy",
        "25/12/2024|2023-02-29|2024-13-01|2024-00-00|3/4-2024|3/4/202",
        INVALID,
    );
    check(
        "date",
        "dmy",
        "45355|04032024|2024|2024-03|4/3|4/3/20245",
        INVALID,
    );
}

#[test]
fn a_two_digit_year_is_read_only_where_conventions_agree() {
    check("date", "dmy", "1/2/49", "2049-02-01");
    check("date", "dmy", "1/2/69|01-Feb-69", "1969-02-01");
    check("date", "dmy", "1/2/50|1/2/68|01-Feb-55", INVALID);
    check("date", "ymd", "24-Mar-04", INVALID);
}

#[test]
fn month_names() {
    let march = "4 March 2024|Mar 4, 2024|March 4th, 2024|04-MAR-24|04MAR2024|2024-Mar-04|\
        Monday, 4 Mar. 2024|4 de marzo de 2024|4. MÄRZ 2024|4 mars 2024|4 de março de 2024|\
        4 mrt 2024|lun. 4 mar. 2024|segunda-feira, 4 de março de 2024";
    check("date", "", march, "2024-03-04");
    check(
        "date",
        "",
        "1er août 2023|mar, 1 ago 2023|1º agosto 2023",
        "2023-08-01",
    );
    check("date", "", "5 Sept 2024|5 set 2024", "2024-09-05");
    check(
        "date",
        "",
        "Mar-24|March 2024|4 jui 2024|4 ma 2024|4 Marble 2024|4 May June 2024",
        INVALID,
    );
}

#[test]
fn a_date_may_have_midnight_but_no_other_time() {
    let midnights = "2024-03-04 00:00:00|2024-03-04T00:00:00.000+02:00|3/4/2024 12:00:00 AM";
    check("date", "mdy", midnights, "2024-03-04");
    check(
        "date",
        "mdy",
        "2024-03-04 00:00:01|3/4/2024 12:00 PM",
        INVALID,
    );
}

#[test]
fn times() {
    let afternoon = "2024-03-04 15:05|2024-03-04T15:05:00Z|2024-03-04 15:05:00 UTC|\
        03/04/2024 03:05:00 PM|3/4/24, 3:05\u{202f}pm|3/4/2024 3:05 p. m.|20240304T150500Z|\
        2024-03-04T16:05:00+01:00|2024-03-04 10:05:00-05|2024-03-04 20:35:00 +0530|\
        2024-03-04 16:05 GMT+1|2024-03-04 15:05:00 +0000 UTC|Mon, 04 Mar 2024 15:05:00 GMT|\
        Mon Mar  4 15:05:00 2024|04/Mar/2024:15:05:00 +0000|March 4, 2024 at 3:05 PM";
    check("timestamp", "mdy", afternoon, "2024-03-04 15:05:00");
    let midnight = "2024-03-04|3/4/2024 12:00 AM|2024-03-03T24:00:00";
    check("timestamp", "mdy", midnight, "2024-03-04 00:00:00");
    check(
        "timestamp",
        "mdy",
        "3/4/2024 12:00 PM",
        "2024-03-04 12:00:00",
    );
    let fractions = "1969-12-31 23:59:59.123456789|1969-12-31T23:59:59,123456";
    check("timestamp", "", fractions, "1969-12-31 23:59:59.123456");
    for time in [
        "25:00",
        "24:01",
        "10:60",
        "10:00:61",
        "13:00 PM",
        "10:5",
        "10",
        "10:00 CST",
        "10:00+15",
    ] {
        check(
            "timestamp",
            "",
            &format!("2024-03-04 {time}|4 Mar 2024 {time}"),
            INVALID,
        );
    }
    check(
        "timestamp",
        "",
        "9999-12-31 23:00-05:00|0001-01-01 00:00+01:00|10:00",
        INVALID,
    );
}

#[test]
fn what_databases_and_languages_write_by_default() {
    let written = "04-MAR-24 03.05.00.000000000 PM|04-MAR-24 04.05.00.000 PM +01:00|\
        04-MAR-24 04.05.00 PM EUROPE/PARIS|2024-03-04-15.05.00.000000|4.3.2024 15.05.00|\
        Mar  4 2024  3:05PM|Mar  4 2024  3:05:00:000PM|04MAR2024:15:05:00|04MAR24:15:05:00|\
        Mon Mar 04 2024 16:05:00 GMT+0100 (Central European Standard Time)|\
        Mon Mar 04 16:05:00 CET 2024|Mon Mar 4 16:05:00 2024 +0100|Mar 4, 2024 7:05:00 AM PST|\
        2024-03-04T16:05+01:00[Europe/Paris]|2024-03-04 16:05:00 +0100 CET|\
        2024-03-04 10:05:00.000 America/New_York|/Date(1709564700000)/|2024年3月4日 15:05";
    check("timestamp", "dmy", written, "2024-03-04 15:05:00");
    let zeros = "0000-00-00|0000-00-00 00:00:00|00.00.0000|00/00/00|00000000";
    check("timestamp", "", zeros, "null");
    check("date", "", zeros, "null");
}

#[test]
fn an_abbreviation_means_what_it_does_in_the_sources_zone() {
    for (zone, text, expected) in [
        (
            chrono_tz::America::Chicago,
            "2024-01-01 12:00 CST",
            "2024-01-01 18:00:00",
        ),
        (
            chrono_tz::America::Chicago,
            "2024-11-03 01:30 CST",
            "2024-11-03 07:30:00",
        ),
        (
            chrono_tz::Asia::Shanghai,
            "2024-01-01 12:00 CST",
            "2024-01-01 04:00:00",
        ),
        (
            chrono_tz::Asia::Manila,
            "2024-01-01 12:00 PST",
            "2024-01-01 04:00:00",
        ),
        (chrono_tz::Europe::Paris, "2024-01-01 12:00 CST", INVALID),
    ] {
        assert_eq!(
            read(text, &spec("timestamp"), Notation::default(), Some(zone)),
            expected
        );
    }
}

#[test]
fn a_zone_applies_where_there_is_no_offset() {
    let zone = Some(chrono_tz::America::New_York);
    for (text, expected) in [
        ("2024-07-01 12:00", "2024-07-01 16:00:00"),
        ("2024-07-01", "2024-07-01 04:00:00"),
        ("2024-07-01 12:00Z", "2024-07-01 12:00:00"),
        ("2024-11-03 01:30", "2024-11-03 05:30:00"),
        ("2024-03-10 02:30", "2024-03-10 07:30:00"),
    ] {
        assert_eq!(
            read(text, &spec("timestamp"), Notation::default(), zone),
            expected
        );
    }
}

#[test]
fn a_format_is_exact() {
    use ColumnType::{Date, Timestamp};
    for (column_type, format, text, expected) in [
        (Date, "%d%m%Y", "04032024", "2024-03-04"),
        (Date, "%d%m%Y", "2024-03-04", INVALID),
        (Date, "%Y-%m", "2024-03", "2024-03-01"),
        (Date, "%d/%m/%y", "04/03/55", "2055-03-04"),
        (Date, "%d/%m/%Y", "04/03/24", INVALID),
        (Date, "%F %R", "2024-03-04 15:05", "2024-03-04"),
        (Timestamp, "%F %Hh", "2024-03-04 15h", "2024-03-04 15:00:00"),
        (
            Timestamp,
            "%F %R %z",
            "2024-03-04 15:05 +0100",
            "2024-03-04 14:05:00",
        ),
        (Timestamp, "%s", "86400", "1970-01-02 00:00:00"),
        (Timestamp, "%s", "1709564700000", INVALID),
    ] {
        let spec = ColumnSpec::with_format(column_type, format).unwrap();
        assert_eq!(
            read(text, &spec, Notation::default(), None),
            expected,
            "{format}"
        );
    }
    for format in [
        "dd/MM/yyyy",
        "%d/%M/%Y",
        "%F %I:%M",
        "%F %T %Z",
        "%Q",
        "%H:%M",
    ] {
        assert!(
            ColumnSpec::with_format(Timestamp, format).is_err(),
            "{format}"
        );
    }
    assert!(ColumnSpec::with_format(ColumnType::Int, "%F").is_err());
}
