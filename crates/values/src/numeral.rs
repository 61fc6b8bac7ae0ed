//! The grammar of a written number: signs, unit, grouping and exponent.

use crate::{DecimalMark, unit};

const DASHES: [char; 3] = ['-', '\u{2212}', '\u{2013}'];
const GROUP_SIGNS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];

/// A number taken apart, with at least one digit in `whole` or `fraction`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Numeral<'a> {
    pub negative: bool,
    /// A currency, or the percent sign.
    pub unit: Option<&'a str>,
    /// Digits and valid group separators.
    pub whole: &'a str,
    /// Digits only.
    pub fraction: &'a str,
    pub exponent: Option<i32>,
}

impl<'a> Numeral<'a> {
    pub fn read(text: &'a str, mark: DecimalMark) -> Option<Self> {
        let (body, negative, unit) = unwrap(text)?;
        let (digits, exponent) = match body.bytes().position(|byte| matches!(byte, b'e' | b'E')) {
            Some(at) => (&body[..at], Some(body[at + 1..].parse().ok()?)),
            None => (body, None),
        };
        let (mark, group_mark) = match mark {
            DecimalMark::Point => (b'.', ','),
            DecimalMark::Comma => (b',', '.'),
        };
        let (whole, fraction) = match digits.bytes().position(|byte| byte == mark) {
            Some(at) => (&digits[..at], &digits[at + 1..]),
            None => (digits, ""),
        };
        let is_valid = all_digits(fraction)
            && !(whole.is_empty() && fraction.is_empty())
            && (all_digits(whole) || exponent.is_none() && is_grouped(whole, group_mark));
        is_valid.then_some(Self {
            negative,
            unit,
            whole,
            fraction,
            exponent,
        })
    }

    pub fn has_currency(&self) -> bool {
        self.unit.is_some_and(|unit| unit != unit::PERCENT)
    }

    pub fn is_grouped(&self) -> bool {
        !all_digits(self.whole)
    }

    /// Every digit, as a number from 0 to 9, without the mark.
    pub fn digits(&self) -> impl Iterator<Item = u8> {
        let whole = self.whole.bytes().filter(u8::is_ascii_digit);
        whole.chain(self.fraction.bytes()).map(|byte| byte - b'0')
    }

    /// The value is `digits` times ten to this power.
    pub fn power(&self) -> i64 {
        i64::from(self.exponent.unwrap_or(0)) - self.fraction.len() as i64
    }
}

fn all_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether one separator splits the digits into thousands, or into lakhs (`12,34,567`).
fn is_grouped(whole: &str, group_mark: char) -> bool {
    let Some(separator) = whole.chars().find(|sign| !sign.is_ascii_digit()) else {
        return false;
    };
    if whole.starts_with('0') || separator != group_mark && !GROUP_SIGNS.contains(&separator) {
        return false;
    }
    let has_groups_of = |width| {
        let mut groups = whole.split(separator);
        whole.split(separator).all(all_digits)
            && groups
                .next()
                .is_some_and(|first| (1..=width).contains(&first.len()))
            && groups.next_back().is_some_and(|last| last.len() == 3)
            && groups.all(|group| group.len() == width)
    };
    has_groups_of(3) || separator == ',' && has_groups_of(2)
}

/// Peels off one sign and one unit, in either order and on either side: `-$5`, `$(5)`, `5- €`.
/// Returns what is left, whether it is negative, and the unit.
fn unwrap(mut text: &str) -> Option<(&str, bool, Option<&str>)> {
    let (mut negative, mut unit) = (None, None);
    loop {
        let is_bare = |byte: Option<&u8>| matches!(byte, Some(b'0'..=b'9' | b'.' | b','));
        // The point of `5 kr.` is not the number's.
        let last = text.strip_suffix('.').unwrap_or(text).as_bytes().last();
        if is_bare(text.as_bytes().first()) && is_bare(last) {
            return Some((text, negative == Some(true), unit));
        }
        if let Some(rest) = text
            .strip_suffix(DASHES)
            .filter(|rest| rest.ends_with(['.', ',']))
        {
            // `5,-` is a price with no cents, not a debt.
            text = rest;
        } else if let Some(currency) = accounting_zero(text).filter(|_| unit.is_none()) {
            return Some(("0", false, Some(currency)));
        } else if negative.is_none()
            && let Some((rest, is_minus)) = strip_sign(text)
        {
            negative = Some(is_minus);
            text = rest.trim();
        } else if unit.is_some() {
            return None;
        } else {
            let (rest, found) = unit::split(text)?;
            (text, unit) = (rest.trim(), Some(found));
        }
    }
}

/// The currency of `$ -` or `- €`, which is how a spreadsheet's accounting format writes zero.
fn accounting_zero(text: &str) -> Option<&str> {
    let rest = text
        .strip_prefix(DASHES)
        .or_else(|| text.strip_suffix(DASHES))?;
    let (rest, unit) = unit::split(rest.trim())?;
    (rest.is_empty() && unit != unit::PERCENT).then_some(unit)
}

fn strip_sign(text: &str) -> Option<(&str, bool)> {
    if let Some(rest) = text.strip_prefix('+') {
        return Some((rest, false));
    }
    let rest = text
        .strip_prefix(DASHES)
        .or_else(|| text.strip_prefix('(')?.strip_suffix(')'))
        .or_else(|| text.strip_suffix(DASHES))?;
    Some((rest, true))
}
