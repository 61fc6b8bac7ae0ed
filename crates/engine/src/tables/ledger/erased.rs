//! The values that were erased from a source. They are known by salted hashes, which tell one when it comes again.

use std::collections::BTreeSet;

use lakewright_models::Fingerprint;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

/// Stands where a value was.
pub(crate) const ERASED: &str = "[erased]";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Erased {
    salt: Uuid,
    columns: Vec<Column>,
    /// Of the values, in bytes. Only so can one be found within a text.
    lengths: BTreeSet<usize>,
    /// Counts the erasures, repeated ones too.
    times: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Column {
    /// Its name and its aliases.
    names: Vec<String>,
    hashes: BTreeSet<Fingerprint>,
}

impl Erased {
    pub fn is_empty(&self) -> bool {
        self.columns.is_empty()
    }

    pub fn add(&mut self, names: &[String], spellings: &[String]) {
        if self.is_empty() {
            self.salt = Uuid::new_v4();
        }
        self.times += 1;
        self.lengths.extend(spellings.iter().map(String::len));
        let hashes = BTreeSet::from_iter(
            spellings
                .iter()
                .map(|text| Fingerprint::of(&(self.salt, text))),
        );
        match self.columns.iter_mut().find(|column| column.names == names) {
            Some(column) => column.hashes.extend(hashes),
            None => self.columns.push(Column {
                names: names.into(),
                hashes,
            }),
        }
    }

    /// The test for values of the column that has these names. None if nothing was erased by it.
    pub fn in_column(&self, names: &[String]) -> Option<impl Fn(&str) -> bool + use<'_>> {
        let own = self
            .columns
            .iter()
            .filter(|column| column.names.iter().any(|name| names.contains(name)));
        let own = Vec::from_iter(own);
        (!own.is_empty()).then_some(move |text: &str| self.is_among(text, own.iter().copied()))
    }

    fn is_among<'a>(&self, text: &str, mut columns: impl Iterator<Item = &'a Column>) -> bool {
        self.lengths.contains(&text.len()) && {
            let hash = Fingerprint::of(&(self.salt, text));
            columns.any(|column| column.hashes.contains(&hash))
        }
    }

    /// The text without the values that stand in it, other than as part of a longer word. None if it has none.
    pub fn hide(&self, text: &str) -> Option<String> {
        let is_edge = |at: usize| {
            let sides = text.split_at_checked(at);
            sides.is_some_and(|(left, right)| {
                !(left.ends_with(char::is_alphanumeric) && right.starts_with(char::is_alphanumeric))
            })
        };
        let (mut hidden, mut copied) = (String::new(), 0);
        for (start, _) in text.char_indices().filter(|(start, _)| is_edge(*start)) {
            let mut ends = self.lengths.iter().rev().map(|length| start + length);
            let is_value = |end: &usize| {
                is_edge(*end) && self.is_among(&text[start..*end], self.columns.iter())
            };
            if start >= copied
                && let Some(end) = ends.find(is_value)
            {
                hidden.extend([&text[copied..start], ERASED]);
                copied = end;
            }
        }
        (copied > 0).then(|| hidden + &text[copied..])
    }
}

/// Takes a value out of any text that has it, as it is, in another case, or as a message quotes it.
pub fn hiding(value: &str) -> impl Fn(&str) -> Option<String> + Sync + use<> {
    let mut erased = Erased::default();
    let quoted = serde_json::Value::from(value.trim()).to_string();
    let spellings = [value.trim(), &quoted[1..quoted.len() - 1]];
    erased.add(
        &[],
        spellings
            .map(|text| [text.into(), text.to_lowercase(), text.to_uppercase()])
            .as_flattened(),
    );
    move |text| erased.hide(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_hidden_wherever_it_stands_whole() {
        let hide = hiding("é@x.org");
        assert_eq!(
            hide("é@x.org,\"é@x.org\" aé@x.org é@x.orgs").unwrap(),
            "[erased],\"[erased]\" aé@x.org é@x.orgs"
        );
        assert_eq!(hide("éé@x.or"), None);
    }
}
