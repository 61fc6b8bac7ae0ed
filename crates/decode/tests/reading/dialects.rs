//! Delimiters, quotes, escapes, and where the header is.

use lakewright_decode::ReadOptions;

use crate::{MANY, assert_rejected, declaring, many_rows, read, read_with, try_read};

#[track_caller]
fn assert_all_read(cases: &[(&str, &str)]) {
    let wrong: Vec<String> = cases
        .iter()
        .filter_map(|&(text, expected)| {
            let found = match try_read("a.csv", text, &ReadOptions::default()) {
                Ok(table) if table.malformed.is_empty() => table.shown(),
                Ok(table) => format!("{} with {:?}", table.shown(), table.refused()),
                Err(error) => error.to_string(),
            };
            (found != expected).then(|| format!("{text:?}\n   gave {found:?}"))
        })
        .collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn one_table_saved_in_many_ways() {
    let texts = [
        "id;name\n1;ash\n2;birch",
        "id\tname\r\n1\tash\r\n2\tbirch\r\n",
        "id|name\r1|ash\r2|birch\r",
        "id,name\r\n1,ash\n2,birch\r",
        "id,name\r\r\n1,ash\r\r\n2,birch\r\r\n",
        "id\u{1}name\n1\u{1}ash\n2\u{1}birch\n",
        "sep=:\nid:name\n1:ash\n2:birch\n",
        "\"sep=;\"\r\nid;name\r\n1;ash\r\n2;birch\r\n",
        "id, name\n1, ash\n2, \"birch\"\n",
        "\"id\" , \"name\"\n\"1\" , \"ash\"\n\"2\" , \"birch\" \n",
        "'id','name'\n1,'ash'\n2,'birch'\n",
        "id,name,\n1,ash,\n2,birch,\n",
        "id,name,,\n1,ash\n2,birch\n",
        "id,name\n1,ash,\n2,birch,\n",
        "\n\nid,name\n\n1,ash\n  \n,\n\"\",\"\"\n2,birch\n,\n\u{1a}",
        "Trees\nid,name\n1,ash\n2,birch\n",
        "Trees\nid,name\n1,ash,\n2,birch,\n",
        "Trees,\n,\nid,name\n1,ash\n2,birch\n",
        "Trees, by age, 2024\n\nid;name\n1;ash\n2;birch\n",
        "2024 census\nid;name\n1;ash\n2;birch\n",
        "# Exported: 2024-01-08\n# Source: north, south\nid,name\n1,ash\n2,birch\n",
        "Exported,2024-01-08\nBy,someone\n\nid,name\n1,ash\n2,birch\n",
        "# id,name\n1,ash\n2,birch\n",
    ];
    assert_all_read(&texts.map(|text| (text, "id|name / 1|ash / 2|birch")));
}

#[test]
fn signs_inside_values_do_not_pass_for_the_dialect() {
    assert_all_read(&[
        (
            "id,tags\n1,a;b;c\n2,d;e;f\n3,g;h;i\n",
            "id|tags / 1|a;b;c / 2|d;e;f / 3|g;h;i",
        ),
        (
            "who,tags\nx,a;b;c\ny,d;e;f\nz,g;h;i\n",
            "who|tags / x|a;b;c / y|d;e;f / z|g;h;i",
        ),
        (
            "name;price, eur\nash;1,5\nelm;2,5\n",
            "name|price_eur / ash|1,5 / elm|2,5",
        ),
        (
            "Report, final\nid;price\n1;2,5\n2;3,5\n",
            "id|price / 1|2,5 / 2|3,5",
        ),
        (
            "id,name\n1,'tis\n2,'em\n3,'x'\n",
            "id|name / 1|'tis / 2|'em / 3|'x'",
        ),
        (
            "id,path\n1,\"C:\\dir\\\"\n2,D:\\\n",
            "id|path / 1|C:\\dir\\ / 2|D:\\",
        ),
        (
            "id,name\n1,\"Big\" Joe\n2,12\" plank\n",
            "id|name / 1|\"Big\" Joe / 2|12\" plank",
        ),
        ("id,name\n1, ash\n2,elm \n", "id|name / 1| ash / 2|elm "),
    ]);
}

#[test]
fn backslash_escapes() {
    assert_all_read(&[
        (
            "id,name\n1,\"a \\\"b\\\", c\"\n2,\"d\\\\e\"\n3,\\N\n",
            "id|name / 1|a \"b\", c / 2|d\\e / 3|\\N",
        ),
        ("id,name\n1,a\\,b\n2,c\n", "id|name / 1|a,b / 2|c"),
    ]);
    let table = read(format!("id,name\n{}0,\"12\\\" plank\"\n", many_rows()));
    assert_eq!(table.rows[MANY], ["0", "12\" plank"]);
    assert!(table.notes().contains("backslash"));
}

#[test]
fn files_of_one_column() {
    assert_all_read(&[
        ("name\nash\n\nNew York\n", "name / ash / New York"),
        (
            "name\nSmith, John\nDoe, Jane\nRoe, Ann\n",
            "name / Smith, John / Doe, Jane / Roe, Ann",
        ),
        (
            "name\n\"Smith, John\"\n\"a\nb\"\n",
            "name / Smith, John / a\nb",
        ),
        ("price\n1,5\n2,25\n3,5\n", "price / 1,5 / 2,25 / 3,5"),
        ("price\n1,5 €\n2,25 €\n", "price / 1,5 € / 2,25 €"),
        ("tags\na;b\nc\nd\n", "tags / a;b / c / d"),
        ("# a comment\nname\nash\nelm\n", "name / ash / elm"),
        ("Sales report\n\namount\n1\n2\n", "amount / 1 / 2"),
    ]);
    assert_eq!(
        read_with("tags\na;b\nc;d\ne;f\n", &declaring(&["tags"])).shown(),
        "tags / a;b / c;d / e;f"
    );
}

#[test]
fn headers_that_could_be_mistaken() {
    assert_all_read(&[
        (",value\n0,5\n1,7\n", "column_1|value / 0|5 / 1|7"),
        (
            ",name\nx,ash\ny,elm\nz,oak\n",
            "column_1|name / x|ash / y|elm / z|oak",
        ),
        (
            "country,2019,2020\nES,5,7\nFR,6,8\n",
            "country|2019|2020 / ES|5|7 / FR|6|8",
        ),
        (
            "Rain,,\ncountry,2019,2020\nES,5,7\nFR,6,8\n",
            "country|2019|2020 / ES|5|7 / FR|6|8",
        ),
        (
            "city,2024-01-01\nLeón,5\nLugo,6\n",
            "city|2024_01_01 / León|5 / Lugo|6",
        ),
        ("0,1\n5,7\n6,8\n", "0|1 / 5|7 / 6|8"),
        ("#,name\n1,ash\n2,elm\n", "column_1|name / 1|ash / 2|elm"),
        (
            "name,n\n\nash,unknown\nelm,1\noak,2\n",
            "name|n / ash|unknown / elm|1 / oak|2",
        ),
        (
            "Tree,,Size,\nid,name,height,girth\n1,ash,5,7\n2,elm,6,8\n",
            "id|name|height|girth / 1|ash|5|7 / 2|elm|6|8",
        ),
        (
            "Trees,,\nname,city,kind\nash,León,a\nelm,Lugo,b\n",
            "name|city|kind / ash|León|a / elm|Lugo|b",
        ),
        (
            "name,city,,\nash,León,x,y\nelm,Lugo,z,w\n",
            "name|city|column_3|column_4 / ash|León|x|y / elm|Lugo|z|w",
        ),
        (
            "Sizes\nid;mean;95%\n1;2,5;4\n2;3,5;6\n",
            "id|mean|95 / 1|2,5|4 / 2|3,5|6",
        ),
        (
            "Ages\nyear,5,10,15\n2020,1,2,3\n2021,4,5,6\n",
            "year|5|10|15 / 2020|1|2|3 / 2021|4|5|6",
        ),
        ("id,name\n", "id|name"),
    ]);
}

#[test]
fn an_earlier_table_is_not_skipped_as_titles() {
    for (first, rows) in [("a,b,c\nx,y,z\nu,v,w\n", 2), ("day,n\n2024-01-01,5\n", 1)] {
        let table = read(format!(
            "{first}\nid,name,size,age\n{}",
            "1,ash,5,7\n".repeat(6)
        ));
        assert_eq!((table.rows.len(), table.malformed.len()), (rows, 7));
    }
}

#[test]
fn a_doubtful_header_is_reported() {
    assert!(
        read("Trees\nname,city\nash,León\n")
            .notes()
            .contains("line 2 was taken as the header")
    );
    assert!(
        read("idname,note\n1,ash,\n2,elm,\n")
            .notes()
            .contains("lost no delimiter")
    );
    assert_eq!(read("Trees\nid,name\n1,ash\n").notes(), "");
}

#[test]
fn spaces_delimit_only_a_regular_table() {
    assert_all_read(&[
        (
            "id name size\n1 ash 5\n2 elm 6\n",
            "id|name|size / 1|ash|5 / 2|elm|6",
        ),
        ("\"a b\" \"c\"\n\"x\" \"y z\"\n", "a_b|c / x|y z"),
        ("Full name\nAna Gil\nBo Li\n", "full_name / Ana Gil / Bo Li"),
        (
            "Street address\n12 Main\n7 High\n",
            "street_address / 12 Main / 7 High",
        ),
    ]);
}

#[test]
fn an_unnamed_column_is_kept_however_late_its_first_value() {
    let table = read(format!("id,name,,\n{}0,elm,late,\n", many_rows()));
    assert_eq!(table.columns, ["id", "name", "column_3"]);
    assert_eq!(table.rows[MANY], ["0", "elm", "late"]);
}

#[test]
fn declared_columns_find_the_header_and_the_delimiter() {
    let options = declaring(&["name", "city"]);
    let table = read_with("By,someone\nFor,you\nName,City\nash,León\n", &options);
    assert_eq!(
        (table.shown().as_str(), table.detected.skipped_lines),
        ("name|city / ash|León", 2)
    );
    assert_eq!(
        read_with("name city\nash León\n", &options).shown(),
        "name|city / ash|León"
    );

    let foreign = try_read("a.csv", "key,value\na,b\nc,d\nname,e\n", &options);
    assert_rejected(foreign, "none of the declared columns, but key, value");
}

#[test]
fn a_file_without_a_header_is_numbered_unless_the_source_names_columns() {
    let text = "7;ash;2,5\n9;elm;3,5\n";
    for options in [ReadOptions::default(), declaring(&["column_1", "column_2"])] {
        let table = read_with(text, &options);
        assert_eq!(
            table.shown(),
            "column_1|column_2|column_3 / 7|ash|2,5 / 9|elm|3,5"
        );
        assert!(table.notes().contains("line 1 looks like data"));
    }
    assert_rejected(
        try_read("a.csv", text, &declaring(&["id", "name"])),
        "header = false",
    );
    let options = ReadOptions {
        header: false,
        ..declaring(&["id", "name"])
    };
    let table = read_with(text, &options);
    assert_eq!(table.shown(), "id|name|column_3 / 7|ash|2,5 / 9|elm|3,5");
    assert_eq!(table.lines, [1, 2]);
}

#[test]
fn a_header_one_short_of_every_row_leaves_out_their_names() {
    assert_all_read(&[
        (
            "a\tb\nx\t1.5\t2\ny\t2.5\t3\n",
            "row_name|a|b / x|1.5|2 / y|2.5|3",
        ),
        (
            "\"id\" \"n\"\n\"1\" 7 2\n\"2\" 8 3\n",
            "row_name|id|n / 1|7|2 / 2|8|3",
        ),
    ]);
    for text in [
        "n,price\n1,2,50\n2,3,75\n",
        "name,n\nAna,1,200\nBo,2,350\n",
        "name,n\nAna,1,a note\nBo,2,more\n",
        "id;name\n1;ash;5\n2;elm;6\n",
        "a;b\nx;1;2\nx;3;4\n",
    ] {
        assert_eq!(read(text).malformed.len(), 2, "{text:?}");
    }
}

#[test]
fn rows_wrapped_whole_in_quotes_are_unwrapped() {
    let trees = "id|name / 1|ash, tall / 2|elm";
    assert_all_read(&[
        ("\"id,name\"\n\"1,\"\"ash, tall\"\"\"\n\"2,elm\"\n", trees),
        ("\"id;name\"\r\n\"1;ash, tall\"\r\n\"2;elm\"", trees),
        ("id,name\n\"1,\"\"ash, tall\"\"\"\n2,elm\n", trees),
        ("\"a,b\"\n\"x,y\"\n", "a|b / x|y"),
        (
            "\"tags\"\n\"a,b\"\n\"c,d\"\n\"e,f\"\n",
            "tags / a,b / c,d / e,f",
        ),
        ("\"Last, first\"\n\"Gil, Ana\"\n", "last_first / Gil, Ana"),
    ]);
    let table = read(format!("id,name\n{}\"0,elm\"\n", many_rows()));
    assert_eq!(table.rows[MANY], ["0", "elm"]);
    assert!(table.notes().contains("wrapped"));
}

#[test]
fn titles_may_hold_another_delimiter_and_can_be_seen_afterwards() {
    let table =
        read("Table 7\nHarvest: north, by day;\n\n;Fruit\nday;tons\n1.5.2024;14\n2.5.2024;15\n");
    assert_eq!(table.shown(), "day|tons / 1.5.2024|14 / 2.5.2024|15");
    assert_eq!(
        table.detected.skipped_text.as_deref(),
        Some("Table 7\nHarvest: north, by day\n;Fruit")
    );
}

#[test]
fn settings_override_detection() {
    let options = ReadOptions {
        delimiter: "~".parse().ok(),
        quote: "".parse().ok(),
        escape: "^".parse().ok(),
        skip_lines: Some(2),
        ..ReadOptions::default()
    };
    let table = read_with("a,b\n1,\"2\nid~name\n1~\"ash^~\n", &options);
    assert_eq!(table.shown(), "id|name / 1|\"ash~");
    assert_eq!((table.lines[0], table.detected.skipped_lines), (4, 2));
}

#[test]
fn what_is_no_table_is_rejected_by_name() {
    let mut rng = fastrand::Rng::with_seed(1);
    let noise: Vec<u8> = (0..2000).map(|_| rng.u8(..)).collect();
    for (bytes, words) in [
        (&b""[..], "empty"),
        (b"\xef\xbb\xbf \r\n\n", "empty"),
        (b",,\n,,\n", "empty"),
        (b"\n<!DOCTYPE html>\n<p>Denied", "HTML"),
        (b"{\"error\": \"denied\"}", "JSON"),
        (b"%PDF-1.7\n", "PDF"),
        (b"id,\"name\n1,ash\n", "the header has a quote"),
        (&[0; 100], "not text"),
        (&noise, "not text"),
    ] {
        assert_rejected(try_read("a.csv", bytes, &ReadOptions::default()), words);
    }
}
