//! TOML that remembers where each value was written, so that every error has a line.

use std::{fmt::Display, ops::Range, path::Path, str::FromStr, time::Duration};

use chrono_tz::{TZ_VARIANTS, Tz};
use toml::de::{DeTable, DeValue};

use crate::{
    Error,
    error::{nearest, suggest},
};

/// Reads a project file. `file` is its name in messages.
pub(crate) fn read_text(path: &Path, file: &str) -> Result<String, Error> {
    let bytes =
        std::fs::read(path).map_err(|e| Error::new(file, format!("cannot read it: {e}")))?;
    let text = String::from_utf8(bytes).map_err(|e| {
        let text = String::from_utf8_lossy(e.as_bytes());
        Error::at(
            file,
            &text,
            e.utf8_error().valid_up_to(),
            "not UTF-8; save the file as UTF-8",
        )
    })?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

pub(crate) struct Document<'a> {
    file: &'a str,
    text: &'a str,
    /// Where the TOML starts in `text`.
    start: usize,
    root: DeTable<'a>,
}

impl<'a> Document<'a> {
    /// Parses the part of a file that is TOML.
    pub fn parse(file: &'a str, text: &'a str, part: Range<usize>) -> Result<Self, Error> {
        let start = part.start;
        // The parser's own report quotes the line, which may hold a password.
        let root = DeTable::parse(&text[part]).map_err(|error| {
            let offset = start + error.span().map_or(0, |span| span.start);
            Error::at(
                file,
                text,
                offset,
                format!("invalid TOML: {}", error.message()),
            )
        })?;
        Ok(Self {
            file,
            text,
            start,
            root: root.into_inner(),
        })
    }

    pub fn root(&'a self, keys: &[&str]) -> Result<Table<'a>, Error> {
        let table = Table {
            document: self,
            entries: &self.root,
        };
        table.allowing(keys)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Table<'a> {
    document: &'a Document<'a>,
    entries: &'a DeTable<'a>,
}

impl<'a> Table<'a> {
    /// In the order of the file.
    pub fn entries(self) -> impl Iterator<Item = Entry<'a>> {
        self.entries.iter().map(move |(key, value)| Entry {
            document: self.document,
            key: key.get_ref(),
            offset: key.span().start,
            value: value.get_ref(),
        })
    }

    pub fn get(self, key: &str) -> Option<Entry<'a>> {
        self.entries().find(|entry| entry.key == key)
    }

    /// Reads a key if it is there.
    pub fn read<T>(
        self,
        key: &str,
        read: impl FnOnce(Entry<'a>) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        self.get(key).map(read).transpose()
    }

    /// The entries of an inner table whose keys the user chooses.
    pub fn section(self, key: &str) -> Result<Vec<Entry<'a>>, Error> {
        let table = self.read(key, Entry::open_table)?;
        Ok(table.into_iter().flat_map(Table::entries).collect())
    }

    fn allowing(self, keys: &[&str]) -> Result<Self, Error> {
        match self.entries().find(|entry| !keys.contains(&entry.key)) {
            Some(entry) => {
                let key = entry.key;
                Err(entry.error(format!("unknown key `{key}`; {}", suggest(key, keys))))
            }
            None => Ok(self),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    document: &'a Document<'a>,
    offset: usize,
    pub key: &'a str,
    pub value: &'a DeValue<'a>,
}

impl<'a> Entry<'a> {
    pub fn error(self, problem: impl Display) -> Error {
        let document = self.document;
        Error::at(
            document.file,
            document.text,
            document.start + self.offset,
            problem,
        )
    }

    pub fn invalid(self, problem: impl Display) -> Error {
        self.error(format!("`{}`: {problem}", self.key))
    }

    pub fn expected(self, what: &str) -> Error {
        self.error(format!("`{}` must be {what}", self.key))
    }

    pub fn table(self, keys: &[&str]) -> Result<Table<'a>, Error> {
        self.open_table()?.allowing(keys)
    }

    pub fn open_table(self) -> Result<Table<'a>, Error> {
        let entries = self
            .value
            .as_table()
            .ok_or_else(|| self.expected("a table of keys"))?;
        Ok(Table {
            document: self.document,
            entries,
        })
    }

    /// The items of an array. A single value stands for an array of one.
    pub fn items(self) -> Vec<Self> {
        let Some(array) = self.value.as_array() else {
            return vec![self];
        };
        let items = array.iter().map(|item| Self {
            offset: item.span().start,
            value: item.get_ref(),
            ..self
        });
        items.collect()
    }

    pub fn text(self) -> Result<&'a str, Error> {
        self.value
            .as_str()
            .ok_or_else(|| self.expected("text in quotes"))
    }

    pub fn string(self) -> Result<String, Error> {
        self.text().map(str::to_owned)
    }

    pub fn strings(self) -> Result<Vec<String>, Error> {
        self.items().into_iter().map(Self::string).collect()
    }

    pub fn boolean(self) -> Result<bool, Error> {
        self.value
            .as_bool()
            .ok_or_else(|| self.expected("true or false, without quotes"))
    }

    pub fn as_integer(self) -> Option<i64> {
        let integer = self.value.as_integer()?;
        i64::from_str_radix(integer.as_str(), integer.radix()).ok()
    }

    pub fn as_finite(self) -> Option<f64> {
        match self.value.as_float() {
            Some(float) => float
                .as_str()
                .parse()
                .ok()
                .filter(|value: &f64| value.is_finite()),
            None => self.as_integer().map(|integer| integer as f64),
        }
    }

    pub fn at_least<T: TryFrom<i64>>(self, minimum: i64) -> Result<T, Error> {
        self.as_integer()
            .filter(|&integer| integer >= minimum)
            .and_then(|integer| integer.try_into().ok())
            .ok_or_else(|| self.expected(&format!("a whole number, {minimum} or more")))
    }

    pub fn share(self) -> Result<f64, Error> {
        let percent =
            |text: &str| Some(text.strip_suffix('%')?.trim().parse::<f64>().ok()? / 100.0);
        let share = self.as_finite().or_else(|| percent(self.value.as_str()?));
        let share = share.filter(|share| (0.0..=1.0).contains(share));
        share.ok_or_else(|| self.expected(r#"a share from 0 to 1, such as 0.1 or "10%""#))
    }

    pub fn parsed<T: FromStr<Err: Display>>(self) -> Result<T, Error> {
        self.text()?
            .parse()
            .map_err(|problem| self.invalid(problem))
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, Error> {
        let chosen = choices
            .iter()
            .find(|(word, _)| self.value.as_str() == Some(word));
        chosen.map(|&(_, value)| value).ok_or_else(|| {
            let words: Vec<_> = choices
                .iter()
                .map(|(word, _)| format!("{word:?}"))
                .collect();
            self.expected(&words.join(" or "))
        })
    }

    pub fn duration(self) -> Result<Duration, Error> {
        // A century keeps every sum with a date in range.
        const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);
        let duration = self
            .value
            .as_str()
            .and_then(|text| humantime::parse_duration(text).ok());
        duration
            .filter(|&duration| duration <= LONGEST)
            .ok_or_else(|| {
                self.expected(r#"a length of time, such as "36h" or "7d", of at most 100 years"#)
            })
    }

    pub fn bytes(self, minimum: u64) -> Result<u64, Error> {
        let text = match self.as_integer() {
            Some(integer) => integer.to_string(),
            None => self.value.as_str().unwrap_or_default().to_owned(),
        };
        parse_bytes(&text, minimum).map_err(|problem| self.invalid(problem))
    }

    pub fn timezone(self) -> Result<Tz, Error> {
        let name = self.text()?;
        name.parse().map_err(|_| {
            let example = nearest(name, TZ_VARIANTS.map(Tz::name)).unwrap_or("Europe/Madrid");
            self.invalid(format!(
                "unknown time zone {name:?}; use an IANA name, such as {example:?}"
            ))
        })
    }
}

pub(crate) fn parse_bytes(text: &str, minimum: u64) -> Result<u64, String> {
    let size = text
        .parse::<bytesize::ByteSize>()
        .ok()
        .map(|size| size.as_u64());
    size.filter(|&size| size >= minimum).ok_or_else(|| {
        let minimum = bytesize::ByteSize(minimum);
        format!(r#"write a size of at least {minimum}, such as "64MiB" or "2GiB""#)
    })
}
