//! DuckDB's ways to point into JSON text, as the keys and indices that datafusion-functions-json takes.

use datafusion::sql::sqlparser::ast::{Expr, Value};

use super::calls::call;
use super::template::{as_text, expression, number, text};
use crate::refusal::{Refusal, Result};

/// `json -> step`. The step may also be computed, and is then one key or index.
pub(super) fn step(function: &str, json: &Expr, step: &Expr) -> Result<Expr> {
    let steps = as_text(step).map_or(Ok(vec![step.clone()]), steps)?;
    Ok(call(function, [vec![json.clone()], steps].concat()))
}

/// None if the function is not one that takes a path.
pub(super) fn expand(name: &str, arguments: &[&Expr]) -> Result<Option<Expr>> {
    let function = match name {
        "json_extract" | "json_query" => "json_get_json",
        "json_extract_string" | "get_json_object" | "json_extract_scalar" => "json_as_text",
        "json_exists" => "json_contains",
        "json_keys" => "json_object_keys",
        "json_array_length" => "json_get_array",
        _ => return Ok(None),
    };
    let found = match arguments {
        [json] if ["json_keys", "json_array_length"].contains(&name) => {
            call(function, vec![(*json).clone()])
        }
        [json, path @ Expr::Value(value)] if value.value != Value::Null => {
            step(function, json, path)?
        }
        _ => {
            return Err(Refusal::new(format!(
                "{name}() takes JSON text and a constant path, such as '$.items[0].name'"
            )));
        }
    };
    match name {
        "json_array_length" => expression("CAST(array_length($1) AS BIGINT)", &[&found]).map(Some),
        _ => Ok(Some(found)),
    }
}

/// Of `$.a."b c"[0]`, of the pointer `/a/0`, or of a plain key.
fn steps(path: &str) -> Result<Vec<Expr>> {
    if let Some(pointer) = path.strip_prefix('/') {
        let key = |key: &str| text(key.replace("~1", "/").replace("~0", "~"));
        return Ok(pointer.split('/').map(key).collect());
    }
    let Some(mut rest) = path.strip_prefix('$') else {
        return Ok(vec![text(path)]);
    };
    let mut steps = Vec::new();
    while !rest.is_empty() {
        let (step, after) = first_step(rest).ok_or_else(|| {
            Refusal::new(format!(
                "'{path}' is not a path to one value, such as '$.items[0].name'. For every item of an array use \
                 unnest(json_get_array(text, 'items'))"
            ))
        })?;
        steps.push(step);
        rest = after;
    }
    Ok(steps)
}

fn first_step(path: &str) -> Option<(Expr, &str)> {
    for (open, close) in [(".\"", "\""), ("['", "']"), ("[\"", "\"]")] {
        if let Some(quoted) = path.strip_prefix(open) {
            return quoted
                .split_once(close)
                .map(|(key, rest)| (text(key), rest));
        }
    }
    if let Some(index) = path.strip_prefix('[') {
        let (index, rest) = index.split_once(']')?;
        return Some((
            number(index.trim_start_matches('#').parse::<i64>().ok()?),
            rest,
        ));
    }
    let keys = path.strip_prefix('.')?;
    let (key, rest) = keys.split_at(keys.find(['.', '[']).unwrap_or(keys.len()));
    (!key.is_empty() && key != "*").then(|| (text(key), rest))
}
