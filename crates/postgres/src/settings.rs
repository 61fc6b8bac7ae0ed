//! A session's settings. Only `search_path` has an effect, but clients set and ask for many.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Failure;

const MOST_SETTINGS: usize = 100;
const LONGEST_TEXT: usize = 1024;

/// Clients read values by these, so they are told of them at the start.
const REPORTED: [(&str, &str); 10] = [
    ("server_version", "16.4"),
    ("server_encoding", "UTF8"),
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO, MDY"),
    ("IntervalStyle", "postgres"),
    ("TimeZone", "UTC"),
    ("integer_datetimes", "on"),
    ("standard_conforming_strings", "on"),
    ("default_transaction_read_only", "on"),
    ("is_superuser", "off"),
];
const FIXED: [(&str, &str); 8] = [
    ("server_version_num", "160004"),
    ("transaction_isolation", "read committed"),
    ("default_transaction_isolation", "read committed"),
    ("transaction_read_only", "on"),
    ("max_identifier_length", "63"),
    ("max_index_keys", "32"),
    ("lc_collate", "C"),
    ("bytea_output", "hex"),
];
const DEFAULTS: [(&str, &str); 4] = [
    ("search_path", "business, common"),
    ("application_name", ""),
    ("extra_float_digits", "1"),
    ("statement_timeout", "0"),
];

#[derive(Clone, Serialize, Deserialize)]
pub struct Settings {
    pub(crate) user: String,
    pub(crate) database: String,
    /// By their names in lower case, as the next.
    at_start: BTreeMap<String, String>,
    set: BTreeMap<String, String>,
}

impl Settings {
    pub(crate) fn new(startup: &BTreeMap<String, String>) -> Self {
        let user = startup.get("user").cloned().unwrap_or_default();
        let options = startup
            .get("options")
            .into_iter()
            .flat_map(|options| options.split_whitespace());
        let options = options.filter_map(|option| {
            option
                .trim_start_matches("-c")
                .trim_start_matches('-')
                .split_once('=')
        });
        let given = startup
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()))
            .chain(options);
        Self {
            database: startup.get("database").unwrap_or(&user).clone(),
            user,
            at_start: given
                .map(|(name, value)| (name.to_lowercase(), value.into()))
                .collect(),
            set: BTreeMap::new(),
        }
    }

    /// Where a table is looked for that is named without its schema.
    pub fn search_path(&self) -> Vec<String> {
        let schemas = self.get("search_path").unwrap_or_default().split(',');
        schemas
            .map(|schema| schema.trim_matches([' ', '"']).to_owned())
            .collect()
    }

    pub(crate) fn reported(&self) -> impl Iterator<Item = (&str, &str)> {
        REPORTED
            .into_iter()
            .chain([("session_authorization", self.user.as_str())])
    }

    pub(crate) fn all(&self) -> BTreeMap<String, &str> {
        let own = self
            .at_start
            .iter()
            .chain(&self.set)
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let all = DEFAULTS
            .into_iter()
            .chain(own)
            .chain(FIXED)
            .chain(self.reported());
        all.map(|(name, value)| (name.to_lowercase(), value))
            .collect()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.all().get(&name.to_lowercase()).copied()
    }

    /// None resets it. Gives a warning where the client would go on to misread what it gets.
    pub(crate) fn set(
        &mut self,
        name: &str,
        value: Option<&str>,
    ) -> Result<Option<Failure>, Failure> {
        let Some(value) = value else {
            self.set.retain(|own, _| own != name && name != "all");
            return Ok(None);
        };
        if self.set.len() >= MOST_SETTINGS || name.len() + value.len() > LONGEST_TEXT {
            return Err(Failure::new(
                "54000",
                "there are too many settings, or one is too long",
            ));
        }
        self.set.insert(name.into(), value.into());
        let is = |words: &[&str]| words.iter().any(|word| value.eq_ignore_ascii_case(word));
        let stays = match name {
            "timezone" if !is(&["UTC", "Etc/UTC", "GMT", "Z", "0"]) => {
                "times stay in UTC. Convert them with AT TIME ZONE"
            }
            "client_encoding" if !is(&["UTF8", "UTF-8", "UNICODE"]) => "text stays in UTF-8",
            _ => return Ok(None),
        };
        Ok(Some(Failure::new("01000", stays)))
    }
}
