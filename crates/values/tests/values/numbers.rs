use crate::{INVALID, check};

#[test]
fn ints_are_exact_or_invalid() {
    check(
        "int",
        ".",
        "5|５|٥|5%|+5|005|5.|5.0|5.000|0.5e1|50E-1|5.0000000000000000000000",
        "5",
    );
    check(
        "int",
        ".",
        "9007199254740993|9007199254740993.0",
        "9007199254740993",
    );
    check("int", ".", "-9223372036854775808", "-9223372036854775808");
    check("int", ".", "0E-9|-0|0e99999", "0");
    check(
        "int",
        ".",
        "5.5|5.0000000000000000000001|1e-1|9223372036854775808|1e40",
        INVALID,
    );
    check(
        "int",
        ".",
        "0x10|1_000|1e|e5|--5|5 5|1e99999999999",
        INVALID,
    );
}

#[test]
fn a_shortened_id_is_not_an_int() {
    check(
        "int",
        ".",
        "1.23457E+17|1.2E+11|1.23457e+06|1.2345678901234568e+16",
        INVALID,
    );
    check("decimal(20,0)", ",", "1,23457E+17", INVALID);
    check("int", ".", "1e+05|1.0E5", "100000");
    check("int", ".", "1.2345678E7", "12345678");
    check("double", ".", "1.23457E+17", "123457000000000000");
}

#[test]
fn groups_are_thousands_or_lakhs() {
    check(
        "double",
        ".",
        "1,234,567.5|1 234 567.5|1'234'567.5|1’234’567.5|12,34,567.5",
        "1234567.5",
    );
    check(
        "double",
        ",",
        "1.234,5|1 234,5|1\u{a0}234,5|1\u{202f}234,5|1234,50",
        "1234.5",
    );
    check(
        "double",
        ".",
        "1,23|12,3456|1234,567|,123|1,,234|1,234,|0,123|1,234 567|1,2,345",
        INVALID,
    );
    check("double", ",", "1.5|1.234.5|1,234.5|1,2,3|10.0.0.1", INVALID);
}

#[test]
fn money_and_signs() {
    check(
        "double",
        ".",
        "$1,234.00|US$ 1234|1234 €|£1,234|CHF 1'234|1234USD|+$1234|ZAR 1,234|Rs. 1,234|Rs.1234|RM1,234|1234円|１，２３４|Fr. 1'234.-",
        "1234",
    );
    check(
        "double",
        ",",
        "R$ 1.234,00|1 234 zł|kr. 1.234|1.234 kr.|1.234,-|1.234,- €|1 234 руб.|Rp 1.234|1.234,00\u{a0}€",
        "1234",
    );
    check(
        "double",
        ".",
        "(5.5)|($5.50)|$(5.5)|-$5.5|$-5.5|5.50-|\u{2212}5.5|-5.5 €",
        "-5.5",
    );
    check(
        "double",
        ".",
        "(-5)|-5-|(5|$|$$5|$5€|5kg|5k|$5%|%|-%|1/2|kr.50|XYZ 5|5年",
        INVALID,
    );
}

#[test]
fn the_accounting_dash_is_zero_and_a_percentage_is_as_written() {
    check("double", ".", " $-   |$ -|- €|CHF –|-   kr", "0");
    check("double", ",", "4,25%|4,25 %|+4,25\u{a0}%", "4.25");
    check("decimal(5,2)", ".", "-12%|(12%)|(12)%", "-12.00");
}

#[test]
fn doubles_are_finite_and_rounded_right() {
    check("double", ".", ".70|7e-1|0.7000000000000000000001", "0.7");
    check("double", ".", "0.30000000000000004", "0.30000000000000004");
    check("double", ".", "0E-9|-0.00|(0)|1e-999", "0");
    check("double", ".", "inf|-Infinity|∞|1e999", INVALID);
}

#[test]
fn decimals_round_half_away_from_zero() {
    check("decimal(5,2)", ".", "1.005|1.0149|1.01|101e-2", "1.01");
    check("decimal(5,2)", ",", "-1,005|(1,01)", "-1.01");
    check("decimal(5,2)", ".", "0.004|0.0005|5e-999|0E-9", "0.00");
    check("decimal(5,2)", ".", "999.994", "999.99");
    check("decimal(5,2)", ".", "999.995|1000|1e400", INVALID);
    check("decimal(38,0)", ".", &"9".repeat(38), &"9".repeat(38));
    check("decimal(38,1)", ".", &"9".repeat(38), INVALID);
}
