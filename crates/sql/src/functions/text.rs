//! DuckDB's functions for taking text apart.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListBuilder, StringBuilder};
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, exec_err};
use datafusion::functions::regex::compile_regex;

use super::scalar::{Function, Kernel, Latest, is_text};

pub(super) fn all() -> Vec<Function> {
    let split = |name, kernel| Function {
        name,
        takes: "text and a separator",
        types: |given| {
            (given.len() == 2 && given.iter().all(is_text)).then(|| {
                (
                    vec![DataType::Utf8; 2],
                    DataType::new_list(DataType::Utf8, true),
                )
            })
        },
        kernel: Kernel::Rows(kernel),
    };
    let extract = Function {
        name: "regexp_extract",
        takes: "text, a pattern, and optionally the number of a group",
        types: |given| {
            let fits = given.len() >= 2
                && given[..2].iter().all(is_text)
                && given[2..].iter().all(DataType::is_integer);
            let wanted = [DataType::Utf8, DataType::Utf8, DataType::Int64];
            Some((
                wanted.get(..given.len()).filter(|_| fits)?.to_vec(),
                DataType::Utf8,
            ))
        },
        kernel: Kernel::Rows(regexp_extract),
    };
    vec![
        extract,
        split("string_split", string_split),
        split("string_split_regex", string_split_regex),
    ]
}

/// The first match or one of its groups, and empty text if there is none.
fn regexp_extract(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let (texts, patterns) = (
        arguments[0].as_string::<i32>(),
        arguments[1].as_string::<i32>(),
    );
    let groups = arguments
        .get(2)
        .map(|groups| groups.as_primitive::<Int64Type>());
    let (mut found, mut latest) = (StringBuilder::new(), Latest::new());
    for (row, (text, pattern)) in texts.iter().zip(patterns).enumerate() {
        let group = groups.map_or(Some(0), |groups| {
            groups.is_valid(row).then(|| groups.value(row))
        });
        let Some((pattern, group)) = pattern.zip(group) else {
            found.append_null();
            continue;
        };
        let regex = latest.get(pattern, |pattern| Ok(compile_regex(pattern, None)?))?;
        let Some(group) = usize::try_from(group)
            .ok()
            .filter(|group| *group < regex.captures_len())
        else {
            return exec_err!(
                "regexp_extract() finds no group {group} in '{pattern}'. Put that part in brackets"
            );
        };
        found.append_option(text.map(|text| {
            let part = match group {
                0 => regex.find(text),
                _ => regex.captures(text).and_then(|groups| groups.get(group)),
            };
            part.map_or("", |part| part.as_str())
        }));
    }
    Ok(Arc::new(found.finish()))
}

fn string_split(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    split(arguments, |text, separator| {
        Ok(text.split(separator).collect())
    })
}

fn string_split_regex(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let mut latest = Latest::new();
    split(arguments, |text, pattern| {
        let regex = latest.get(pattern, |pattern| Ok(compile_regex(pattern, None)?))?;
        Ok(regex.split(text).collect())
    })
}

/// An empty separator is between every two characters, and a null one nowhere.
fn split<'a>(
    arguments: &'a [ArrayRef],
    mut parts: impl FnMut(&'a str, &'a str) -> Result<Vec<&'a str>>,
) -> Result<ArrayRef> {
    let mut lists = ListBuilder::new(StringBuilder::new());
    for (text, separator) in arguments[0]
        .as_string::<i32>()
        .iter()
        .zip(arguments[1].as_string::<i32>())
    {
        match (text, separator) {
            (None, _) => lists.append_null(),
            (Some(text), Some("")) if !text.is_empty() => {
                lists.append_value(text.split_inclusive(|_| true).map(Some))
            }
            (Some(text), Some("") | None) => lists.append_value([Some(text)]),
            (Some(text), Some(separator)) => {
                lists.append_value(parts(text, separator)?.into_iter().map(Some))
            }
        }
    }
    Ok(Arc::new(lists.finish()))
}
