//! A number's format can be all that says whether it is dollars or euros. Where a column mixes them, each value gets its sign.

use std::collections::{HashMap, HashSet};

/// Of a number format such as `"$"#,##0.00` or `#,##0.00 [$€-407]`.
pub(super) fn of_format(format: &str) -> Option<String> {
    let (mut bare, mut rest) = (String::new(), format);
    while let Some((before, (inner, after))) =
        (rest.split_once('[')).and_then(|(before, open)| Some((before, open.split_once(']')?)))
    {
        // `[$-409]` names only a language.
        if let Some(named) = inner
            .strip_prefix('$')
            .and_then(|inner| inner.split('-').next())
            && !named.is_empty()
        {
            return Some(named.into());
        }
        bare.push_str(before);
        rest = after;
    }
    let mut signs = bare.chars().chain(rest.chars());
    signs
        .find(|sign| "$€£¥₹₩₽₺".contains(*sign))
        .map(String::from)
}

#[derive(Default)]
pub(super) struct Currencies {
    first: HashMap<u32, String>,
    pub mixed_columns: HashSet<u32>,
}

impl Currencies {
    pub fn observe(&mut self, column: u32, currency: &str) {
        if self.first.entry(column).or_insert_with(|| currency.into()) != currency {
            self.mixed_columns.insert(column);
        }
    }
}
