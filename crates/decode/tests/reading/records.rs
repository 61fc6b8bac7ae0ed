//! Which records become rows, and what one bad record costs.

use lakewright_decode::rule::*;
use lakewright_decode::{ReadOptions, ShortRows};

use crate::{MANY, assert_rejected, many_rows, read, read_with, try_read};

#[test]
fn ragged_records_are_quarantined_with_their_text() {
    let table = read("id,name\n1,\"ash\ntree\",,\n2,birch,tall\n3,cedar\n4");
    assert_eq!(table.shown(), "id|name / 1|ash\ntree / 3|cedar");
    assert_eq!(table.lines, [2, 5]);
    assert_eq!(table.refused(), [(4, TOO_MANY_FIELDS), (6, TOO_FEW_FIELDS)]);
    assert_eq!(table.malformed[0].raw, "2,birch,tall");
}

#[test]
fn a_carriage_return_in_quotes_is_a_line_only_where_lines_end_so() {
    assert_eq!(read("id,name\n1,\"a\rb\"\n2,c\n").lines, [2, 3]);
    assert_eq!(read("id,name\r1,\"a\rb\"\r2,c\r").lines, [2, 4]);
}

#[test]
fn a_stray_quote_costs_one_record() {
    for text in [
        "id,name\n1,ash\n2,\"birch\n3,cedar\n4,elm\n",
        "id,name\n1,ash\n2,\"birch\n3,\"cedar\"\n4,elm\n",
        "id,name\n1,ash\n\"2\",\"birch\n\"3\",\"cedar\"\n\"4\",\"elm\"\n",
        "id,name\n1,ash\n2,\"a \"b\" c\"\n3,cedar\n4,elm\n",
    ] {
        let table = read(text);
        assert_eq!(
            table.shown(),
            "id|name / 1|ash / 3|cedar / 4|elm",
            "{text:?}"
        );
        assert_eq!(table.refused(), [(3, UNCLOSED_QUOTE)]);
    }
    let table = read("id,name,size\n1,\"ash,5\n2,elm,6\n3,oak,7\"\n4,yew,8\n");
    assert_eq!(
        (table.lines.as_slice(), table.refused()),
        (&[3, 4, 5][..], vec![(2, UNCLOSED_QUOTE)])
    );
}

#[test]
fn a_bad_record_of_several_lines_leaves_no_fragment() {
    let table = read("id,name\n1,\"a\nb\",x\n2,elm\n");
    assert_eq!(table.shown(), "id|name / 2|elm");
    assert_eq!(table.malformed[0].raw, "1,\"a\nb\",x");
}

#[test]
fn rows_inside_sound_quotes_stay_text_and_are_reported() {
    let table = read("id,name\n1,\"ash\n2,elm\n3,12\"\n4,oak\n");
    assert_eq!(table.shown(), "id|name / 1|ash\n2,elm\n3,12 / 4|oak");
    assert!(table.notes().contains("line 2"));
}

#[test]
fn short_rows_are_padded_by_habit_or_by_setting() {
    let habit = "id,name,note\n1,ash\n2,elm,tall\n3,oak\n4\nend of report\n";
    let table = read(habit);
    assert_eq!(
        table.shown(),
        "id|name|note / 1|ash| / 2|elm|tall / 3|oak| / 4||"
    );
    assert_eq!(table.refused(), [(6, FOOTNOTE)]);
    assert!(
        table
            .notes()
            .contains("padded with nulls (`short_rows`): 3, the first on line 2")
    );

    let setting = |short_rows| ReadOptions {
        short_rows: Some(short_rows),
        ..ReadOptions::default()
    };
    assert_eq!(
        read_with(habit, &setting(ShortRows::Quarantine)).rows.len(),
        1
    );
    // This writer does write its empty cells, so the short rows are damaged.
    let damaged = "id,name,note\n1,ash\n2,elm,\n3,oak\n4\n";
    assert_eq!(read(damaged).rows.len(), 1);
    assert_eq!(read_with(damaged, &setting(ShortRows::Pad)).rows.len(), 4);
}

#[test]
fn a_shift_into_an_empty_last_column_is_seen() {
    let rows: String = (1..=6).map(|id| format!("{id},ash,{id}0,\n")).collect();
    let table = read(format!(
        "id,name,size,note\n{rows}7,Bo, Jr,70,\n8,elm,80,,\n"
    ));
    assert_eq!(table.refused(), [(8, TOO_MANY_FIELDS)]);
}

#[test]
fn a_file_is_rejected_only_over_both_thresholds() {
    let file = |good: usize, bad: usize| {
        format!(
            "id,name\n{}{}",
            "1,ash\n".repeat(good),
            "2,b,c\n".repeat(bad)
        )
    };
    assert_eq!(read(file(1, 10)).malformed.len(), 10);
    assert_eq!(read(file(99, 11)).malformed.len(), 11);
    assert_rejected(
        try_read("a.csv", file(98, 11), &ReadOptions::default()),
        "11 of 109 records",
    );
    let lenient = ReadOptions {
        max_malformed: 1.0,
        ..ReadOptions::default()
    };
    assert_eq!(read_with(file(1, 50), &lenient).rows.len(), 1);
}

#[test]
fn joined_files_repeat_their_header() {
    let table = read("\u{feff}id,name\n1,ash\n\u{feff}id,name\n2,elm\n\"ID\",\"Name\"\n");
    assert_eq!(
        table.refused(),
        [(3, REPEATED_HEADER), (5, REPEATED_HEADER)]
    );
}

#[test]
fn totals_and_units_are_not_data() {
    for (text, line, rule) in [
        ("name,n\nash,1\nelm,2\nTotal,3\n", 4, TOTALS_ROW),
        ("name,n\nTOTAL,3\nash,1\nelm,2\n", 2, TOTALS_ROW),
        (
            "name;n\nash;1.000,5\nelm;2,25\nИтого;1.002,75\n",
            4,
            TOTALS_ROW,
        ),
        (
            "name,city,n\nash,León,1\nelm,Lugo,2\nTotal,,9\n",
            4,
            TOTALS_ROW,
        ),
        ("id,name,n\n1,ash,1\n2,elm,2\n,Total,9\n", 4, TOTALS_ROW),
        ("name,n\nash,1\nSubtotal,1\nelm,2\n", 3, TOTALS_ROW),
        ("name,n\nash,1\nelm,2\noak,4\n,7\n", 5, TOTALS_ROW),
        (
            "name,n\nash,1\nelm,2\noak,4\nTotal trees,7\n",
            5,
            TOTALS_ROW,
        ),
        ("name,size,price\n,kg,€\nash,1,2\n", 2, UNITS_ROW),
        ("name,size\n(text),[m/s]\nash,1\n", 2, UNITS_ROW),
        ("name,size\n,-\nash,1\n", 2, UNITS_ROW),
        ("name,city\n----,----\nash,Lugo\n", 2, UNITS_ROW),
        ("name,n\nash,1\n,\nSource: the census,\n", 4, FOOTNOTE),
    ] {
        assert_eq!(read(text).refused(), [(line, rule)], "{text:?}");
        let options = ReadOptions {
            detect_totals: false,
            ..ReadOptions::default()
        };
        assert_eq!(read_with(text, &options).refused(), [], "{text:?}");
    }
    let rows: String = (0..30_000).map(|id| format!("tree {id},2\n")).collect();
    assert_eq!(
        read(format!("name,n\n{rows}Total,60000\n")).refused(),
        [(30_002, TOTALS_ROW)]
    );
}

#[test]
fn data_that_resembles_totals_is_kept() {
    for text in [
        "brand,n\nShell,5\nTotal,4\nBP,3\n",
        "film,year\nAlien,1979\nTotal Recall,1990\n",
        "name,kind\nash,a\nTotal,b\n",
        "film,year\nAlien,1979\nMission: Impossible,\n\nHeat,\n",
        "name,n\nash,1\nelm,2\n,3\n",
        "name,n\nash,unknown\nelm,2\noak,3\n",
        "year,sex,n\n2020,Total,3\n2020,F,1\n2020,M,2\n2021,Total,9\n2021,F,4\n2021,M,5\n",
    ] {
        assert_eq!(read(text).refused(), [], "{text:?}");
    }
    let table = read("brand,n\nShell,5\nBP,3\nTotal,4\n");
    assert_eq!(table.rows.len(), 3);
    assert!(table.notes().contains("line 4 is labelled as a total"));
    assert_eq!(
        read(format!("id,name\n{}0,Total\n", many_rows()))
            .rows
            .len(),
        MANY + 1
    );
}
