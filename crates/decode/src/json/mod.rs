//! JSON Lines, arrays of objects and GeoJSON: a row for each object, a column for each key.

mod items;

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use self::items::{Items, Layout};
use crate::chunk::ChunkBuilder;
use crate::format::Format;
use crate::names::distinct_names;
use crate::table::{Detected, Table};
use crate::unpack::Package;
use crate::window::Window;
use crate::{Error, Malformed, ReadOptions, rule};

pub(crate) struct Json {
    items: Items,
    is_geojson: bool,
    columns: Vec<String>,
    positions: HashMap<String, usize>,
}

impl Json {
    /// Reads the whole file once, since its last record may bring a new key.
    pub(crate) fn open(
        package: &Package,
        format: Format,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        let open = || {
            Items::open(
                || Window::open(package, options),
                format,
                options.max_record_bytes,
            )
        };
        let mut items = open()?;
        let is_geojson = format == Format::GeoJson || items.layout == Layout::Collection;

        let mut keys: Vec<String> = Vec::new();
        let mut positions = HashMap::new();
        let mut first_fault = None;
        while let Some((line, text)) = items.next()? {
            let members = parse(text, is_geojson).unwrap_or_else(|fault| {
                first_fault.get_or_insert((line, fault));
                Vec::new()
            });
            for (key, _) in members {
                if !positions.contains_key(key.as_ref()) {
                    positions.insert(key.to_string(), keys.len());
                    keys.push(key.into_owned());
                }
            }
            if keys.len() > options.max_columns {
                return Err(Error::many_columns(options.max_columns));
            }
        }
        if let Some((line, fault)) = first_fault.filter(|_| keys.is_empty()) {
            return Err(Error::at(
                line,
                format!(
                    "no record can be read ({fault}); a file that is one JSON document needs a name that ends in .json"
                ),
            ));
        }
        if keys.is_empty() && is_geojson {
            keys.push(GEOMETRY.to_owned());
        }
        if keys.is_empty() {
            return Err(Error::empty());
        }

        // Named first, the geometry keeps its name against a property that has the same.
        let geometry = positions
            .get(GEOMETRY)
            .copied()
            .filter(|_| is_geojson)
            .unwrap_or(0);
        keys[..=geometry].rotate_right(1);
        let mut columns = distinct_names(&keys);
        columns[..=geometry].rotate_left(1);
        Ok(Self {
            items: open()?,
            is_geojson,
            columns,
            positions,
        })
    }
}

impl Table for Json {
    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn fill(&mut self, chunk: &mut ChunkBuilder) -> Result<(), Error> {
        while !chunk.is_full() {
            let Some((line, text)) = self.items.next()? else {
                break;
            };
            match parse(text, self.is_geojson).and_then(|members| arrange(members, &self.positions))
            {
                Ok(cells) => {
                    for (column, cell) in chunk.columns.iter_mut().zip(cells) {
                        column.push(cell.unwrap_or_default().as_bytes());
                    }
                    chunk.end_row(line, text.len());
                }
                Err(message) => {
                    let raw = String::from_utf8_lossy(text).into_owned();
                    chunk.refuse(Malformed {
                        line,
                        rule: rule::INVALID_JSON,
                        message,
                        raw,
                    });
                }
            }
        }
        Ok(())
    }

    fn describe(&self, detected: &mut Detected) {
        self.items.window.describe(detected);
        if self.is_geojson {
            detected.format = Format::GeoJson.name().to_owned();
        }
    }
}

/// The keys of a feature's own members. The leading NUL keeps them apart from its properties, and
/// is lost when they become column names.
const GEOMETRY: &str = "\0geometry";
const FEATURE_ID: &str = "\0feature_id";

type Member<'a> = (Cow<'a, str>, &'a RawValue);

#[derive(Deserialize)]
struct Feature<'a> {
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow)]
    properties: Option<Object<'a>>,
    #[serde(borrow)]
    geometry: &'a RawValue,
}

fn parse(text: &[u8], is_feature: bool) -> Result<Vec<Member<'_>>, String> {
    if !is_feature {
        let object = serde_json::from_slice::<Object>(text);
        return object
            .map(|object| object.0)
            .map_err(|error| format!("not a JSON object: {}", cause(&error)));
    }
    let feature: Feature = serde_json::from_slice(text)
        .map_err(|error| format!("not a GeoJSON feature: {}", cause(&error)))?;
    let mut members = feature
        .properties
        .map_or_else(Vec::new, |properties| properties.0);
    members.extend(feature.id.map(|id| (FEATURE_ID.into(), id)));
    members.push((GEOMETRY.into(), feature.geometry));
    Ok(members)
}

/// Puts each value in its column. Numbers and nested values keep the text that they came in.
fn arrange<'a>(
    members: Vec<Member<'a>>,
    positions: &HashMap<String, usize>,
) -> Result<Vec<Option<Cow<'a, str>>>, String> {
    let mut cells = vec![None; positions.len()];
    for (key, value) in members {
        let text = match value.get() {
            "null" => Cow::Borrowed(""),
            string if string.starts_with('"') => {
                let parsed = serde_json::from_str::<Text>(string);
                parsed
                    .map_err(|error| {
                        format!("the value of {key:?} is not text: {}", cause(&error))
                    })?
                    .0
            }
            other => Cow::Borrowed(other),
        };
        let position = positions
            .get(key.as_ref())
            .ok_or("the file changed while it was read")?;
        if cells[*position].replace(text).is_some() {
            return Err(format!("the key {key:?} appears twice"));
        }
    }
    Ok(cells)
}

/// The parser's message without its position, which counts from the record and not the file.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let cause = message
        .rsplit_once(" at line ")
        .map_or(message.as_str(), |(cause, _)| cause);
    cause.chars().take(120).collect()
}

/// A string that is copied only if it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's members in order, repeated keys included.
struct Object<'a>(Vec<Member<'a>>);

impl<'de: 'a, 'a> Deserialize<'de> for Object<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Members;

        impl<'de> Visitor<'de> for Members {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut members = Vec::new();
                while let Some((Text(key), value)) = map.next_entry()? {
                    members.push((key, value));
                }
                Ok(Object(members))
            }
        }

        deserializer.deserialize_map(Members)
    }
}
