//! The values that a client binds, in PostgreSQL's text or binary form, as arguments.

use arrow::temporal_conversions::{date32_to_datetime, time64us_to_time, timestamp_us_to_datetime};
use bytes::Buf;
use chrono::NaiveDate;
use lakewright_sql::Argument;
use postgres_types::{Kind, Type};

use crate::types::{EPOCH_DAYS, EPOCH_MICROS, sql_name};

/// What stands for a parameter while its statement is only described.
pub(crate) fn placeholder(given: Option<&Type>) -> Argument {
    match given.map(|given| (given.kind(), sql_name(given))) {
        None => Argument::Open,
        Some((Kind::Array(item), _)) => Argument::List(vec![placeholder(Some(item))]),
        Some((_, name)) => Argument::Cast(Argument::Null.into(), name.unwrap_or("TEXT").into()),
    }
}

/// None if the bytes are no value of that type. One without a type is text, as a literal in quotes is.
pub(crate) fn argument(
    given: Option<&Type>,
    bytes: Option<&[u8]>,
    is_binary: bool,
) -> Option<Argument> {
    let Some(bytes) = bytes else {
        let scalar = given.filter(|given| !matches!(given.kind(), Kind::Array(_)));
        return Some(scalar.map_or(Argument::Null, |given| placeholder(Some(given))));
    };
    if given.is_none()
        && let Some(date) = date_before_zone(bytes)
    {
        return typed(&Type::DATE, date.into());
    }
    let given = given.unwrap_or(&Type::TEXT);
    match (given.kind(), is_binary) {
        (Kind::Array(item), true) => binary_list(item, bytes),
        (Kind::Array(item), false) => text_list(item, str::from_utf8(bytes).ok()?),
        (_, true) => typed(given, spell(given, bytes)?),
        (_, false) => typed(given, str::from_utf8(bytes).ok()?.into()),
    }
}

/// JDBC's `setDate` sends `2024-01-31 +01`, with no type.
fn date_before_zone(bytes: &[u8]) -> Option<&str> {
    let (date, zone) = str::from_utf8(bytes).ok()?.split_once(' ')?;
    let is_zone = zone
        .strip_prefix(['+', '-'])?
        .split(':')
        .all(|part| part.len() == 2 && part.parse::<u8>().is_ok());
    (is_zone && date.parse::<NaiveDate>().is_ok()).then_some(date)
}

fn typed(given: &Type, text: String) -> Option<Argument> {
    let to = match *given {
        Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => {
            return text.trim().parse().ok().map(Argument::Int);
        }
        Type::NUMERIC if text.contains(char::is_alphabetic) => "DOUBLE".into(),
        Type::NUMERIC => format!(
            "DECIMAL(38, {})",
            text.trim()
                .split_once('.')
                .map_or(0, |(_, places)| places.len())
        ),
        Type::BYTEA => {
            let digits = text
                .strip_prefix("\\x")
                .filter(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()));
            return digits.map(|digits| Argument::Hex(digits.into()));
        }
        _ => match sql_name(given).filter(|_| *given != Type::TEXT) {
            Some(name) => name.into(),
            None => return Some(Argument::Text(text)),
        },
    };
    Some(Argument::Cast(Argument::Text(text).into(), to))
}

/// The text form of a binary value.
fn spell(given: &Type, mut bytes: &[u8]) -> Option<String> {
    let text = match *given {
        Type::BOOL => (bytes.try_get_u8().ok()? != 0).to_string(),
        Type::INT2 => bytes.try_get_i16().ok()?.to_string(),
        Type::INT4 | Type::OID => bytes.try_get_i32().ok()?.to_string(),
        Type::INT8 => bytes.try_get_i64().ok()?.to_string(),
        Type::FLOAT4 => format!("{:?}", bytes.try_get_f32().ok()?),
        Type::FLOAT8 => format!("{:?}", bytes.try_get_f64().ok()?),
        Type::NUMERIC => spell_numeric(&mut bytes)?,
        Type::DATE => date32_to_datetime(bytes.try_get_i32().ok()?.checked_add(EPOCH_DAYS)?)?
            .date()
            .to_string(),
        Type::TIME => time64us_to_time(bytes.try_get_i64().ok()?)?.to_string(),
        Type::TIMESTAMP | Type::TIMESTAMPTZ => {
            timestamp_us_to_datetime(bytes.try_get_i64().ok()?.checked_add(EPOCH_MICROS)?)?
                .to_string()
        }
        Type::INTERVAL => {
            let (micros, days, months) = (
                bytes.try_get_i64().ok()?,
                bytes.try_get_i32().ok()?,
                bytes.try_get_i32().ok()?,
            );
            format!("{months} months {days} days {micros} microseconds")
        }
        Type::BYTEA => {
            return Some(bytes.iter().fold("\\x".into(), |text: String, byte| {
                text + &format!("{byte:02x}")
            }));
        }
        Type::UUID => uuid::Uuid::from_u128(bytes.try_get_u128().ok()?).to_string(),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::CHAR | Type::JSON => {
            return str::from_utf8(bytes).ok().map(String::from);
        }
        _ => return None,
    };
    bytes.is_empty().then_some(text)
}

fn spell_numeric(bytes: &mut &[u8]) -> Option<String> {
    let mut word = || bytes.try_get_i16().ok();
    let (count, power, sign, places) = (word()?, word()?, word()?, word()?);
    let digits: Vec<_> = (0..count).map(|_| word()).collect::<Option<_>>()?;
    if !(power.abs_diff(0) < 20 && (0..80).contains(&places) && [0, 0x4000].contains(&sign)) {
        return None;
    }
    let group = |at: i16| {
        format!(
            "{:04}",
            usize::try_from(power - at)
                .ok()
                .and_then(|index| digits.get(index))
                .unwrap_or(&0)
        )
    };
    let whole: String = (0..=power.max(0)).rev().map(group).collect();
    let fraction: String = (-20..0).rev().map(group).collect();
    let sign = if sign == 0 { "" } else { "-" };
    Some(
        format!("{sign}{whole}.{}", &fraction[..places as usize])
            .trim_end_matches('.')
            .to_owned(),
    )
}

fn binary_list(item: &Type, mut bytes: &[u8]) -> Option<Argument> {
    let mut word = || bytes.try_get_i32().ok();
    let count = match (word()?, word()?, word()?) {
        (0, ..) => 0,
        (1, ..) => (word()?, word()?).0,
        _ => return None,
    };
    let next = |_| {
        let length = usize::try_from(bytes.try_get_i32().ok()?).ok();
        let value = length
            .map(|length| bytes.split_off(..length).ok_or(()))
            .transpose()
            .ok()?;
        argument(Some(item), value, true)
    };
    (0..count)
        .map(next)
        .collect::<Option<_>>()
        .map(Argument::List)
}

fn text_list(item: &Type, text: &str) -> Option<Argument> {
    let inner = text.trim().strip_prefix('{')?.strip_suffix('}')?;
    let (mut items, mut signs) = (
        Vec::new(),
        inner.chars().chain((!inner.is_empty()).then_some(',')),
    );
    let (mut value, mut in_quotes, mut was_quoted) = (String::new(), false, false);
    while let Some(sign) = signs.next() {
        match sign {
            '\\' => value.push(signs.next()?),
            '"' => (in_quotes, was_quoted) = (!in_quotes, true),
            '{' if !in_quotes => return None,
            ' ' if !in_quotes && value.is_empty() => {}
            ',' if !in_quotes => {
                let is_null =
                    !std::mem::take(&mut was_quoted) && value.eq_ignore_ascii_case("null");
                items.push(argument(
                    Some(item),
                    (!is_null).then_some(value.as_bytes()),
                    false,
                )?);
                value.clear();
            }
            sign => value.push(sign),
        }
    }
    (!in_quotes).then_some(Argument::List(items))
}
