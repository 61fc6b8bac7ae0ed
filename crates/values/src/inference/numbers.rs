//! Whether values that read as numbers are quantities, and which type keeps all of each.

use std::collections::BTreeSet;
use std::fmt::Write;

use arrow_schema::DECIMAL128_MAX_PRECISION;

use super::{Inferred, quoted};
use crate::numeral::Numeral;
use crate::{ColumnType, DecimalMark};

/// A double keeps any number with no more digits than this.
const SAFE_DIGITS: usize = f64::DIGITS as usize;
/// Spreadsheets shorten numbers from this many digits on.
const SHORTENED_DIGITS: usize = 12;
/// Versions have small numbers before the point.
const MAX_VERSION_DIGITS: usize = 4;
/// Cents soon go beyond this, and the numbers after a version's point seldom do.
const MAX_MINOR: u8 = 39;

/// The values that one decimal mark reads.
#[derive(Debug, Clone, Default)]
pub(super) struct Numbers {
    /// Why they are not quantities.
    objection: Option<String>,
    is_fractional: bool,
    has_exponent: bool,
    /// Whether any has a group separator or a fraction, as amounts do and `R100` does not.
    is_punctuated: bool,
    whole_digits: usize,
    places: usize,
    /// The first unit, and its value.
    unit: Option<(String, String)>,
    first_bare: Option<String>,
    first_lettered: Option<String>,
    first_too_precise: Option<String>,
    first_shortened: Option<String>,
    /// While every value is like `192.168.100.101` or `600 123 456`: the first, and its length.
    grouped_code: Option<(String, usize)>,
    is_more_than_codes: bool,
    /// Values like `4.1` and `4.10`, as their whole, their first decimal, and whether a zero follows.
    tenths: BTreeSet<(u16, u8, bool)>,
    /// Whether any value is unlike a major and a small minor number.
    is_more_than_versions: bool,
}

impl Numbers {
    /// `None` if the cell is not a number.
    pub fn observe(&mut self, cell: &str, mark: DecimalMark, scratch: &mut String) -> Option<()> {
        let numeral = Numeral::read(cell, mark)?;
        let value = numeral.double(scratch)?;
        if self.objection.is_some() {
            return Some(());
        }
        self.objection = as_code(cell, numeral)
            .map(|what| format!("{} {what}", quoted(cell)))
            .or_else(|| self.other_unit(cell, numeral, value))
            .or_else(|| self.as_version(cell, numeral));
        self.observe_groups(cell, numeral);

        let first = |first: &mut Option<String>| _ = first.get_or_insert_with(|| quoted(cell));
        if numeral.is_shortened() && cell.contains("E+") {
            first(&mut self.first_shortened);
            return Some(());
        }
        if !is_kept_by(value, numeral, scratch) {
            first(&mut self.first_too_precise);
        }
        if cell.starts_with(char::is_alphabetic) && !cell.contains('$') {
            first(&mut self.first_lettered);
        }
        // The next file's prices may well have cents.
        self.is_fractional |=
            !numeral.fraction.is_empty() || numeral.exponent.is_some() || numeral.unit.is_some();
        self.has_exponent |= numeral.exponent.is_some();
        self.is_punctuated |= numeral.is_grouped() || !numeral.fraction.is_empty();
        self.places = self.places.max(numeral.fraction.len());
        self.whole_digits = self
            .whole_digits
            .max(numeral.digits().count() - numeral.fraction.len());
        Some(())
    }

    fn other_unit(&mut self, cell: &str, numeral: Numeral, value: f64) -> Option<String> {
        match numeral.unit {
            Some(unit) => {
                let (first, shown) = self.unit.get_or_insert_with(|| (unit.into(), quoted(cell)));
                if first != unit {
                    return Some(format!(
                        "{shown} and {} are in different units",
                        quoted(cell)
                    ));
                }
            }
            None if value != 0.0 => _ = self.first_bare.get_or_insert_with(|| quoted(cell)),
            None => {}
        }
        let (_, percent) = self
            .unit
            .as_ref()
            .filter(|(unit, _)| unit == crate::unit::PERCENT)?;
        Some(format!(
            "{percent} is a percentage and {} is not",
            self.first_bare.as_ref()?
        ))
    }

    fn as_version(&mut self, cell: &str, numeral: Numeral) -> Option<String> {
        let is_bare = cell.len() == numeral.whole.len() + 1 + numeral.fraction.len();
        let whole = Some(numeral.whole)
            .filter(|whole| is_bare && whole.len() <= MAX_VERSION_DIGITS && cell.contains('.'));
        let is_minor = matches!(numeral.fraction.as_bytes(), [_] | [b'1'..=b'9', _])
            && numeral
                .fraction
                .parse()
                .is_ok_and(|minor: u8| minor <= MAX_MINOR);
        self.is_more_than_versions |= whole.is_none() || !is_minor;
        let (tenth, is_padded) = match *numeral.fraction.as_bytes() {
            [tenth @ b'1'..=b'9'] => (tenth, false),
            [tenth @ b'1'..=b'9', b'0'] => (tenth, true),
            _ => return None,
        };
        let whole = whole?.parse().ok()?;
        self.tenths.insert((whole, tenth, is_padded));
        let has = |tenth, is_padded| self.tenths.contains(&(whole, tenth, is_padded));
        let (short, long) = [(tenth, tenth), (b'9', b'1')]
            .into_iter()
            .find(|(short, long)| has(*short, false) && has(*long, true))?;
        Some(like_versions(whole, short, long))
    }

    /// As `1.2` beside `1.10`: a writer of decimals would pad both, or neither.
    fn as_only_versions(&self) -> Option<String> {
        let mut padded = self
            .tenths
            .iter()
            .filter(|(_, _, is_padded)| *is_padded && !self.is_more_than_versions);
        padded.find_map(|&(whole, long, _)| {
            let short =
                (b'1'..=b'9').find(|short| self.tenths.contains(&(whole, *short, false)))?;
            Some(like_versions(whole, short, long))
        })
    }

    fn observe_groups(&mut self, cell: &str, numeral: Numeral) {
        let is_bare = numeral.whole.len() == cell.len() && !cell.contains(',');
        let is_address = cell.parse::<std::net::Ipv4Addr>().is_ok();
        let length = if is_address { 0 } else { cell.len() };
        let (_, first_length) = self
            .grouped_code
            .get_or_insert_with(|| (quoted(cell), length));
        let is_long = numeral.is_grouped() && numeral.digits().count() >= 9;
        self.is_more_than_codes |= !(is_bare && is_long && *first_length == length);
    }

    fn conclude(&self) -> Inferred {
        let text = |remark| Inferred::remarking(ColumnType::Text, remark);
        if let Some(objection) = self.objection.clone().or_else(|| self.as_only_versions()) {
            return text(objection);
        }
        if let Some((code, _)) = self
            .grouped_code
            .as_ref()
            .filter(|_| !self.is_more_than_codes)
        {
            return text(format!("{code} looks like an address or a code"));
        }
        if let Some(code) = self.first_lettered.as_ref().filter(|_| !self.is_punctuated) {
            return text(format!("{code} could be an amount or a code"));
        }
        let is_whole = !self.is_fractional
            && (self.first_shortened.is_none() || self.whole_digits >= SHORTENED_DIGITS);
        let column_type = if is_whole {
            ColumnType::Int
        } else {
            ColumnType::Double
        };
        if let Some(long) = self.first_too_precise.as_ref().filter(|_| !is_whole) {
            let remark = format!("{long} has more digits than a double keeps");
            let precision = DECIMAL128_MAX_PRECISION;
            let fits = self.whole_digits + self.places <= precision.into();
            return match fits && !self.has_exponent && self.first_shortened.is_none() {
                true => Inferred::remarking(
                    ColumnType::Decimal {
                        precision,
                        scale: self.places as u8,
                    },
                    remark,
                ),
                false => text(remark),
            };
        }
        let remark = self.first_shortened.as_ref().map(|shortened| {
            let fate = if is_whole {
                "such rows will be quarantined"
            } else {
                "if these are codes, their last digits are lost"
            };
            format!("{shortened} looks shortened by a spreadsheet; {fate}")
        });
        Inferred {
            column_type,
            remark,
        }
    }
}

/// The type that holds the values under each mark that reads them all. `None` if no mark does.
pub(super) fn conclude<'a>(readings: impl Iterator<Item = &'a Numbers>) -> Option<Inferred> {
    let all: Vec<_> = readings.map(Numbers::conclude).collect();
    let width = |inferred: &Inferred| match inferred.column_type {
        ColumnType::Int => 0,
        ColumnType::Double => 1,
        ColumnType::Text => 3,
        _ => 2,
    };
    all.into_iter().max_by_key(width)
}

fn like_versions(whole: u16, short: u8, long: u8) -> String {
    let (short, long) = (char::from(short), char::from(long));
    format!(r#""{whole}.{short}" and "{whole}.{long}0" look like versions"#)
}

fn as_code(cell: &str, numeral: Numeral) -> Option<&'static str> {
    let is_whole = numeral.fraction.is_empty() && numeral.exponent.is_none();
    if numeral.whole.len() > 1 && numeral.whole.starts_with('0') {
        Some("starts with a zero, as codes do")
    } else if cell.starts_with('+') && is_whole && numeral.whole.len() > 6 {
        Some("looks like a telephone number")
    } else if numeral.exponent.is_some() && cell.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        Some("could be a number or a code")
    } else if is_whole && numeral.int().is_none() {
        Some("is too long for an int")
    } else {
        None
    }
}

/// Whether the double, written with as many digits, gives those of the numeral back.
fn is_kept_by(value: f64, numeral: Numeral, scratch: &mut String) -> bool {
    let digits = || numeral.digits().skip_while(|digit| *digit == 0);
    let count = digits()
        .zip(1..)
        .filter(|(digit, _)| *digit != 0)
        .last()
        .map_or(0, |(_, count)| count);
    if count <= SAFE_DIGITS {
        return true;
    }
    let written = |scratch: &String| {
        let mantissa = scratch
            .bytes()
            .take_while(|byte| *byte != b'e')
            .filter(u8::is_ascii_digit);
        mantissa.map(|byte| byte - b'0').eq(digits().take(count))
    };
    scratch.clear();
    if write!(scratch, "{value:e}").is_ok() && written(scratch) {
        return true;
    }
    scratch.clear();
    write!(
        scratch,
        "{value:.*e}",
        (count - 1).min(u16::MAX as usize - 1)
    )
    .is_ok()
        && written(scratch)
}
