//! Where a table starts and ends, in files that hold more than the table.

use fastrand::Rng;
use lakewright_decode::ReadOptions;
use lakewright_decode::rule::*;

use crate::{assert_rejected, declaring, read, read_with, try_read};

const TREES: &str = "name,city,n,cost\nash,León,120,40.50\nelm,Lugo,31,9.25\noak,Vigo,56,10.20\n";

/// The rules of the records that follow [`TREES`], all of whose rows must stay.
#[track_caller]
fn below(foot: &str) -> Vec<&'static str> {
    let table = read(format!("{TREES}{foot}"));
    assert_eq!(table.lines, [2, 3, 4], "{foot:.200}");
    table.malformed.iter().map(|record| record.rule).collect()
}

#[test]
fn totals_go_by_any_label() {
    for foot in [
        "All trees,Spain,207,59.95\n",
        "Overall,Spain,207,19.98\n",
        "Total,Spain,190,19.98\n",
        "Total,,207,59.95\n,,69,19.98\n",
        "Kõik kokku,,207,59.95\n",
        "\nSum of the above,,207,\n",
        "Total: Account, --,999,1.00\nTotal: Search,,5,2.00\n",
        "Total: Campaigns,EUR,207,59.95\nTotal: Search,EUR,5,2.00\n",
        "Total,Spain,207,59.95\nAverage,Spain,69,19.98\n",
        "Average,Spain,69,19.98\n",
        "Mittelwert,,,20.0\n",
        "Average,,69,19.98\nTotal,,207,59.95\n",
    ] {
        let rules = below(foot);
        assert_eq!(
            rules,
            vec![TOTALS_ROW; foot.trim().lines().count()],
            "{foot:?}"
        );
    }
    let table = read("name,n\na,100\nb,100\nc,200\nd,400\n");
    assert_eq!(table.rows.len(), 4);
    assert!(table.notes().contains("line 5 is the sum"));
    let grades = |average| {
        read(format!(
            "grade,n\nPoor,10\nFair,20\nGood,30\nAverage,{average}\n"
        ))
    };
    assert_eq!(
        (grades(20).rows.len(), grades(25).notes().as_str()),
        (4, "")
    );
    assert!(grades(20).notes().contains("line 5 may hold the averages"));
}

#[test]
fn totals_stand_first_between_groups_and_beside_rates_and_dates() {
    for (text, totals) in [
        (
            "ad,reach,cost,from\n,1400,60.75,2024-03-01\na,900,40.50,2024-03-01\nb,500,10.25,2024-03-01\nc,200,10,2024-03-01\n",
            &[2][..],
        ),
        (
            "page,views,time,rate\n/,1200,01:10,45%\n/a,300,00:20,50%\n/b,55,02:00,10%\n,1555,01:05,44%\n",
            &[5],
        ),
        (
            "who,id,due\nAna,,\n,1001,100\n,1002,50.25\nTotal for Ana,,150.25\nBo,,\n,1003,70\nTotal for Bo,,70\nTOTAL,,220.25\n",
            &[5, 8, 9],
        ),
        (
            "kind,item,n\nA,x,10\nA,y,25\nA Total,,35\nB,z,7\nB Total,,7\nTotal Wine,,9\nC,w,1\n",
            &[4, 6],
        ),
        (
            "year,sex,n\n2020,F,1\n2020,M,2\n2020,Total,3\n2021,F,4\n2021,M,5\n2021,Total,9\n",
            &[],
        ),
    ] {
        assert_eq!(
            read(text).refused(),
            Vec::from_iter(totals.iter().map(|line| (*line, TOTALS_ROW))),
            "{text}"
        );
    }
    assert_eq!(
        read("id,n,m\n11,5,1\n12,6,1\n13,7,1\nTRAILER,3,\n").refused(),
        [(5, FOOTNOTE)]
    );
}

#[test]
fn a_footer_may_have_any_length() {
    let remark = "\"This statement is for information only, and no advice\"";
    for (count, padding) in [(1, ",,,"), (30, ",,,"), (30, ""), (9000, ",,,")] {
        let foot = format!(
            "Everything,Spain,207,59.95\n\n{}",
            format!("{remark}{padding}\n").repeat(count)
        );
        let rules = below(&foot);
        assert_eq!(rules[0], TOTALS_ROW);
        assert_eq!(rules[1..], vec![FOOTNOTE; count]);
    }
    assert_eq!(below("__________\n© Office, 2030\nEnd\n"), [FOOTNOTE; 3]);
    assert_eq!(below("Source: the census,,,\n"), [FOOTNOTE]);
    assert_eq!(
        below(",,,\nExported by:,Ana,,\nRows:,3,,\nConfidential,,,\n"),
        [FOOTNOTE; 3]
    );
    assert_eq!(below("yew,Lu"), [TOO_FEW_FIELDS]);
}

#[test]
fn a_footer_may_have_values() {
    let days: String = (1..8)
        .map(|day| format!("2024-01-0{day},Shop,-97.85,5\n"))
        .collect();
    for foot in [
        "Ending balance,,964.15,\n",
        ",Closing balance,,964.15\n",
        "Number of rows:,7,,\n",
        "Total: 7 rows,,,\n",
        "Source: bank,,,\nLast update,2024-03-04,,\n",
    ] {
        let table = read(format!("day,payee,amount,fee\n{days}{foot}"));
        assert_eq!(
            (table.rows.len(), table.malformed.len()),
            (7, foot.lines().count()),
            "{foot}"
        );
    }
    assert_eq!(
        read(format!(
            "day,payee,amount,fee\n{days}Pending,,5,\n2024-01-09,Shop,3,4\n"
        ))
        .refused(),
        []
    );
    let years =
        "Land;2021;2022\nA;5;6\nB;7;8\nC;9;4\n__________\n(C) Office, 2024\nStand: 04.03.2024\n";
    assert_eq!(read(years).rows.len(), 3);
}

#[test]
fn a_total_is_found_wherever_a_chunk_ends() {
    for count in 16_380..16_390 {
        let rows: String = (0..count).map(|id| format!("tree {id},3\n")).collect();
        let foot = "A remark that is long enough to be one,\n".repeat(40);
        let table = read(format!("name,n\n{rows}Forest,{}\n\n{foot}", count * 3));
        assert_eq!(
            (table.rows.len(), table.malformed[0].rule),
            (count, TOTALS_ROW)
        );
        assert!(table.lines.iter().copied().eq(2..count as u64 + 2));
    }
}

#[test]
fn rows_of_labels_under_the_header_are_not_data() {
    for (text, labels) in [
        (
            "StartDate,Q1\nStart Date,How many rooms?\n{a},{b}\n2024-03-14,3\n",
            2,
        ),
        ("name,n\n#org,#affected\nash,1\nelm,2\n", 1),
        (
            "name,sales,\n,first half,second half\nash,1,2\nelm,3,4\n",
            1,
        ),
        (
            "day,close\nTicker,ABC\nDate,\n2024-01-02,5.5\n2024-01-03,6\n",
            2,
        ),
        ("site,day,flow\n5s,20d,14n\nA,2024-01-02,55\n", 1),
        (
            "id,day,q\n,,Response\n11,2024-03-04,Very\n12,2024-03-05,No\n",
            1,
        ),
        (
            "plan,seats,gb\nTop,Unlimited,Custom\nTeam,25,500\nPro,5,100\n",
            0,
        ),
        ("name,n,m\nash,CHF 5,CHF 6\nelm,3,4\n", 0),
        ("name,n,m\nash,unknown,unknown\nelm,3,4\n", 0),
        ("name,n,m\nash,#REF!,#DIV/0!\nelm,3,4\n", 0),
        ("name,n,m\nash,few,many\nelm,3,4\noak,5,6\nyew,some,7\n", 0),
    ] {
        let expected = Vec::from_iter((2..).take(labels).map(|line| (line, LABEL_ROW)));
        assert_eq!(read(text).refused(), expected, "{text:?}");
    }
}

#[test]
fn a_further_table_is_quarantined_and_can_be_chosen() {
    for second in [
        "\nland,area\nES,5\nPT,6\n",
        ",,,\nland,area,,\nES,5,,\nPT,6,,\n",
        "\nland,area,height,width\nES,5,1,2\nPT,6,3,4\n",
        "# By land\nland,area,a,b,c\nES,5,1,2,3\nPT,6,3,4,5\n",
    ] {
        let text = format!("{TREES}{second}\nyear,rain\n{}", "2020,7.5\n".repeat(40));
        let table = read(&text);
        assert_eq!(table.lines, [2, 3, 4], "{second:?}");
        assert_eq!(
            table
                .refused()
                .iter()
                .filter(|(_, rule)| *rule == OTHER_TABLE)
                .count(),
            44
        );
        assert!(table.notes().contains("line 6") && table.notes().contains("table = 2"));

        let choosing = |table| ReadOptions {
            table: Some(table),
            ..ReadOptions::default()
        };
        let table = read_with(&text, &choosing(2));
        assert_eq!(
            (table.columns[1].as_str(), &table.lines[..]),
            ("area", &[7, 8][..]),
            "{second:?}"
        );
        assert_eq!(read_with(&text, &choosing(3)).rows.len(), 40);
        assert_rejected(try_read("a.csv", &text, &choosing(4)), "has only 3");
    }
}

#[test]
fn a_whole_table_is_never_skipped_as_titles() {
    let text = format!(
        "land,users\nES,30\nPT,17\nFR,9\n\nday,new,old\n{}",
        "2024-01-01,5,6\n".repeat(20)
    );
    assert_eq!(read(&text).shown(), "land|users / ES|30 / PT|17 / FR|9");

    let table = read_with(&text, &declaring(&["day", "new", "old"]));
    assert_eq!(table.rows.len(), 20);
    assert_eq!(
        table.refused(),
        Vec::from_iter((1..=4).map(|line| (line, OTHER_TABLE)))
    );
}

#[test]
fn a_short_table_at_the_top_is_quarantined_and_can_be_chosen() {
    let days = format!("day,new,old,lost\n{}", "2024-01-01,5,6,1\n".repeat(20));
    for (top, rows) in [
        ("land,users\nES,30\nPT,17\n\n", "land|users / ES|30 / PT|17"),
        (
            "Summary\nland,users,share\nES,30,0.5\n\nBy day\n",
            "land|users|share / ES|30|0.5",
        ),
    ] {
        let text = format!("{top}{days}");
        let table = read(&text);
        assert_eq!(table.rows.len(), 20, "{top}");
        assert!(
            table.malformed.len() >= 2 && table.notes().contains("`table = 1`"),
            "{top}"
        );
        let choosing = |table| ReadOptions {
            table: Some(table),
            ..ReadOptions::default()
        };
        assert_eq!(read_with(&text, &choosing(1)).shown(), rows);
        assert_eq!(read_with(&text, &choosing(2)).rows.len(), 20);
    }
    for details in [
        "Report,Users\nRows,20\n\n",
        "Report,Users\nRows,20\nPages,1\nOwner,Ana\n\n",
    ] {
        let table = read(format!("{details}{days}"));
        assert_eq!(
            (table.rows.len(), table.malformed.len()),
            (20, 0),
            "{details}"
        );
    }
}

#[test]
fn joined_reports_each_lose_their_own_foot() {
    let report = format!("{TREES}Everything,Spain,207,59.95\n\nSource: the census\n");
    let table = read(report.repeat(3));
    assert_eq!((table.rows.len(), table.malformed.len()), (9, 8));
}

/// Values that come close to what the rules look for.
fn cell(kind: u8, row: usize, rng: &mut Rng) -> String {
    const WORDS: &[&str] = &[
        "ash",
        "New York",
        "Total Recall",
        "Sum 41",
        "Mission: Impossible",
        "The Lord of the Rings Part Two",
        "Average",
        "#1",
        "(none yet)",
        "all",
    ];
    match kind {
        0 => (row + 1).to_string(),
        1 => rng.u32(..20).to_string(),
        2 => format!("{}.{:02}", rng.i32(-500..5000), rng.u8(..100)),
        3 => format!("2024-03-{:02}", rng.u8(1..29)),
        4 if rng.u8(..12) == 0 => "unknown".into(),
        4 => rng.u32(..100_000).to_string(),
        _ => (*rng.choice(WORDS).unwrap()).into(),
    }
}

#[test]
fn well_formed_data_never_loses_a_row() {
    let mut lost = Vec::new();
    for seed in 0..4000 {
        let mut rng = Rng::with_seed(seed);
        let kinds: Vec<u8> = (0..rng.usize(2..7)).map(|_| rng.u8(..7)).collect();
        let (gaps, blanks) = (
            rng.choice([0, 0, 10, 40]).unwrap(),
            rng.choice([0, 0, 10, 100]).unwrap(),
        );
        let count = rng.choice([1, 2, 3, 5, 12, 80]).unwrap();
        let mut text =
            Vec::from_iter((0..kinds.len()).map(|index| format!("name_{index}"))).join(",") + "\n";
        for row in 0..count {
            // A row keeps its first two values: one of text alone, below the table, is what a footnote is.
            let value = |(index, kind): (usize, &u8)| match index > 1 && rng.u8(..100) < gaps {
                true => String::new(),
                false => cell(*kind, row, &mut rng),
            };
            text += &(Vec::from_iter(kinds.iter().enumerate().map(value)).join(",") + "\n");
            text += if rng.u8(..100) < blanks { "\n" } else { "" };
        }
        let table = read(&text);
        if table.rows.len() != count {
            lost.push(format!("seed {seed}: {:?}\n{text:.600}", table.refused()));
        }
    }
    assert!(
        lost.is_empty(),
        "{} files, such as\n{}",
        lost.len(),
        lost[..lost.len().min(8)].join("\n")
    );
}
