//! A source's settings for reading its files.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// How to read a file. Whatever is `None` is detected, file by file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReadOptions {
    pub encoding: Option<Encoding>,
    pub delimiter: Option<Delimiter>,
    pub quote: Option<Mark>,
    pub escape: Option<Mark>,
    /// How many lines stand above the header.
    pub skip_lines: Option<u64>,
    /// Which of a workbook's sheets to read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sheet: Option<Sheet>,
    /// Which of several tables, one below another, to read. From 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub table: Option<usize>,
    /// When false, the first record is data and `declared_columns` names the columns.
    pub header: bool,
    pub short_rows: Option<ShortRows>,
    /// Whether totals, labels, footnotes and further tables are told from data, and quarantined.
    pub detect_totals: bool,
    /// The share of malformed records above which a file with more than ten is rejected.
    pub max_malformed: f64,
    pub max_record_bytes: usize,
    pub max_columns: usize,
    /// How many times its own size a compressed file may grow to, once past 1 GiB.
    pub max_expansion: u64,
    /// The source's columns, normalised and in order. With a header, they only help to find it.
    pub declared_columns: Vec<String>,
    /// Other normalised names that the header may use.
    pub aliases: Vec<String>,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            encoding: None,
            delimiter: None,
            quote: None,
            escape: None,
            skip_lines: None,
            sheet: None,
            table: None,
            header: true,
            short_rows: None,
            detect_totals: true,
            max_malformed: 0.1,
            max_record_bytes: 16 << 20,
            max_columns: 4096,
            max_expansion: 1000,
            declared_columns: Vec::new(),
            aliases: Vec::new(),
        }
    }
}

impl ReadOptions {
    /// Whether the source expects a column of this normalised name.
    pub(crate) fn knows(&self, name: &str) -> bool {
        self.declared_columns
            .iter()
            .chain(&self.aliases)
            .any(|known| known == name)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Sheet {
    /// From 1.
    Position(usize),
    Name(String),
}

/// What becomes of a record with fewer fields than the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ShortRows {
    Pad,
    Quarantine,
}

/// A setting's value that means nothing to the reader.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidSetting(String);

/// A character encoding, by any of its WHATWG labels (`latin1`, `shift_jis`, `utf-16le`).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub(crate) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = InvalidSetting;

    fn from_str(label: &str) -> Result<Self, Self::Err> {
        let lower = label.to_ascii_lowercase();
        // What Python and Windows call them, where the WHATWG's list has another word.
        let known = match lower.as_str() {
            "utf-8-sig" | "utf_8" => "utf-8",
            "latin-1" => "latin1",
            "utf16" => "utf-16",
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            "cp874" => "windows-874",
            "macroman" | "mac_roman" => "macintosh",
            other => other,
        };
        encoding_rs::Encoding::for_label_no_replacement(known.as_bytes())
            .map(Self)
            .ok_or_else(|| {
                InvalidSetting(format!(
                    "unknown encoding {label:?}; use a label such as \"utf-8\", \"utf-16le\", \
                     \"windows-1252\" or \"shift_jis\""
                ))
            })
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.name().to_ascii_lowercase())
    }
}

/// The character between fields: ASCII, and neither a letter, a digit nor a line end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiter(pub(crate) u8);

impl FromStr for Delimiter {
    type Err = InvalidSetting;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "tab" | "\\t" => Ok(Self(b'\t')),
            _ => sign(text).map(Self).ok_or_else(|| {
                InvalidSetting(format!(
                    "{text:?} cannot be a delimiter; use one ASCII sign, such as \";\" or \"\\t\""
                ))
            }),
        }
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        char::from(self.0).fmt(f)
    }
}

/// A quote or escape character. The empty string says that the file has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark(pub(crate) Option<u8>);

impl FromStr for Mark {
    type Err = InvalidSetting;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (text, sign(text)) {
            ("" | "none", _) => Ok(Self(None)),
            (_, Some(byte)) if byte.is_ascii_punctuation() => Ok(Self(Some(byte))),
            _ => Err(InvalidSetting(format!(
                "{text:?} cannot be a quote or an escape; use one ASCII sign, or \"\" for none"
            ))),
        }
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.map_or(Ok(()), |byte| char::from(byte).fmt(f))
    }
}

fn sign(text: &str) -> Option<u8> {
    match *text.as_bytes() {
        [byte] if !byte.is_ascii_alphanumeric() && !b"\0\r\n".contains(&byte) => Some(byte),
        _ => None,
    }
}

macro_rules! stored_as_text {
    ($($setting:ty),*) => {$(
        impl Serialize for $setting {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $setting {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    )*};
}

stored_as_text!(Encoding, Delimiter, Mark);
