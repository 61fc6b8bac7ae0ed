//! Headers to column names.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// The columns that staging adds. No header is given one of these names.
pub const RESERVED_COLUMNS: [&str; 4] = ["_source_file", "_line", "_drop", "partition_date"];

/// Lower case, with Latin accents folded and each inner run of other signs turned into `_`.
///
/// ```
/// # use lakewright_decode::column_name;
/// assert_eq!(column_name("Teléfono 1"), "telefono_1");
/// assert_eq!(column_name(" Цена (₽) "), "цена");
/// ```
pub fn column_name(header: &str) -> String {
    let mut name = String::with_capacity(header.len());
    let mut after_sign = false;
    for character in header.nfkd().flat_map(char::to_lowercase) {
        if is_combining_mark(character) {
            // Outside Latin a mark is part of the spelling: `й` is not `и`.
            if !after_sign && name.ends_with(|base: char| !base.is_ascii()) {
                name.push(character);
            }
        } else if character.is_alphanumeric() {
            if after_sign && !name.is_empty() {
                name.push('_');
            }
            after_sign = false;
            match plain_letters(character) {
                Some(letters) => name.push_str(letters),
                None => name.push(character),
            }
        } else {
            after_sign = true;
        }
    }
    name.nfc().collect()
}

/// Whether these are the names that a table with no header is given.
pub fn is_numbered(columns: &[String]) -> bool {
    (columns.iter().zip(1..)).all(|(name, position)| *name == format!("column_{position}"))
}

/// The Latin letters that Unicode does not split into a base and an accent.
fn plain_letters(letter: char) -> Option<&'static str> {
    Some(match letter {
        'ß' => "ss",
        'æ' => "ae",
        'œ' => "oe",
        'þ' => "th",
        'ø' => "o",
        'ł' => "l",
        'đ' | 'ð' => "d",
        'ħ' => "h",
        'ı' => "i",
        _ => return None,
    })
}

/// Names every header, no two alike. An empty one is `column_<position>`, and a repeated or
/// reserved one gets `_2`, `_3` and so on. A made-up name never takes that of a real header.
pub(crate) fn distinct_names<S: AsRef<str>>(headers: &[S]) -> Vec<String> {
    let mut names: Vec<String> = headers
        .iter()
        .map(|header| column_name(header.as_ref()))
        .collect();
    let mut taken: HashSet<String> = RESERVED_COLUMNS.map(String::from).into();
    let unsettled: Vec<usize> = (0..names.len())
        .filter(|&index| names[index].is_empty() || !taken.insert(names[index].clone()))
        .collect();

    let mut suffixes: HashMap<String, usize> = HashMap::new();
    for index in unsettled {
        if names[index].is_empty() {
            names[index] = format!("column_{}", index + 1);
        }
        let stem = names[index].clone();
        let suffix = suffixes.entry(stem.clone()).or_insert(1);
        while !taken.insert(names[index].clone()) {
            *suffix += 1;
            names[index] = format!("{stem}_{suffix}");
        }
    }
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_are_normalised_once_and_for_all() {
        for (header, name) in [
            ("N.Registro", "n_registro"),
            ("PULocationID", "pulocationid"),
            ("Poblacio\u{301}n", "poblacion"),
            ("Straße / Nº", "strasse_no"),
            ("İl", "il"),
            ("Площадь, м²", "площадь_м2"),
            ("Район", "район"),
            ("価格（円）", "価格_円"),
            ("データ", "データ"),
            ("이름", "이름"),
            ("मूल्य", "मूल्य"),
            ("\u{feff}__id__", "id"),
            ("%", ""),
        ] {
            assert_eq!(column_name(header), name);
            assert_eq!(column_name(name), name);
        }
    }

    #[test]
    fn collisions_leave_real_headers_their_names() {
        let headers = [
            "a",
            "A",
            "a_2",
            "",
            "Column 4",
            "partition_date",
            "_line",
            "a",
        ];
        let names = [
            "a",
            "a_3",
            "a_2",
            "column_4_2",
            "column_4",
            "partition_date_2",
            "line",
            "a_4",
        ];
        assert_eq!(distinct_names(&headers), names);
    }
}
