//! Numbers as `int`, `double` and `decimal`.
//!
//! Nearly all are [`Plain`] and take one pass over their bytes. The rest go through [`Numeral`],
//! which also reads every plain number, so that each path checks the other in the tests.

use std::fmt::Write;

use arrow_array::{Array, StringArray};

use crate::{DecimalMark, numeral::Numeral};

/// A double holds every integer up to this one.
pub(crate) const MAX_EXACT_DOUBLE: u64 = 1 << 53;

const POWERS_OF_TEN: [u64; 20] = {
    let mut powers = [1; 20];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// The values of a column that has nothing but digits, up to 18 in each row, as keys and counts mostly do.
pub(crate) fn bare_ints(text: &StringArray) -> Option<Vec<i64>> {
    let (bytes, offsets) = (text.value_data(), text.value_offsets());
    let lengths = offsets.windows(2).map(|ends| ends[1] - ends[0]);
    let all = &bytes[offsets[0] as usize..offsets[text.len()] as usize];
    // Folds, since a search that can stop early goes a byte at a time.
    if text.null_count() > 0
        || lengths.fold(false, |odd, length| odd | !(1..=18).contains(&length))
        || all
            .iter()
            .fold(false, |odd, byte| odd | !byte.is_ascii_digit())
    {
        return None;
    }
    let value = |ends: &[i32]| {
        let (rest, length) = (&bytes[ends[0] as usize..], (ends[1] - ends[0]) as usize);
        let Some(word) = rest.first_chunk().filter(|_| length <= 8) else {
            return (rest[..length].iter())
                .fold(0, |value, digit| value * 10 + i64::from(digit - b'0'));
        };
        // Joins neighbouring digits, then pairs, then fours, each with one multiplication.
        let digits = (u64::from_le_bytes(*word) << (64 - 8 * length)) & 0x0f0f_0f0f_0f0f_0f0f;
        let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
        (fours.wrapping_mul(10_000 << 32 | 1) >> 32).cast_signed()
    };
    Some(offsets.windows(2).map(value).collect())
}

/// An optional minus, then up to 19 digits with at most one decimal mark among them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Plain {
    negative: bool,
    pub digits: u64,
    /// How many digits follow the mark, if there is a mark.
    pub scale: Option<usize>,
}

impl Plain {
    #[inline]
    pub fn read(text: &str, mark: DecimalMark) -> Option<Self> {
        let mark = match mark {
            DecimalMark::Point => b'.',
            DecimalMark::Comma => b',',
        };
        let (negative, bytes) = match text.as_bytes() {
            [b'-', rest @ ..] => (true, rest),
            bytes => (false, bytes),
        };
        if bytes.is_empty() || bytes.len() >= POWERS_OF_TEN.len() {
            return None;
        }
        let mut digits = 0;
        let mut scale = None;
        for (index, &byte) in bytes.iter().enumerate() {
            let digit = byte.wrapping_sub(b'0');
            if digit < 10 {
                digits = digits * 10 + u64::from(digit);
            } else if byte == mark && scale.is_none() && bytes.len() > 1 {
                scale = Some(bytes.len() - index - 1);
            } else {
                return None;
            }
        }
        Some(Self {
            negative,
            digits,
            scale,
        })
    }

    #[inline]
    pub fn int(self) -> Option<i64> {
        let magnitude = match self.scale {
            None => self.digits,
            Some(scale) if self.digits.is_multiple_of(POWERS_OF_TEN[scale]) => {
                self.digits / POWERS_OF_TEN[scale]
            }
            Some(_) => return None,
        };
        signed(self.negative, magnitude.into()).try_into().ok()
    }

    /// `None` if it takes more than one division. With both operands exact, that one rounds right.
    #[inline]
    fn double(self) -> Option<f64> {
        let magnitude = self.digits as f64 / POWERS_OF_TEN[self.scale.unwrap_or(0)] as f64;
        (self.digits <= MAX_EXACT_DOUBLE).then_some(signed_double(self.negative, magnitude))
    }

    /// `None` if it takes rounding.
    #[inline]
    fn scaled(self, scale: u8) -> Option<i128> {
        let padding = usize::from(scale).checked_sub(self.scale.unwrap_or(0))?;
        let factor = *POWERS_OF_TEN.get(padding)?;
        Some(signed(
            self.negative,
            i128::from(self.digits) * i128::from(factor),
        ))
    }
}

#[inline]
pub(crate) fn int(text: &str, mark: DecimalMark) -> Option<i64> {
    match Plain::read(text, mark) {
        Some(plain) => plain.int(),
        None => Numeral::read(text, mark)?.int(),
    }
}

/// `scratch` is reused between calls, so that no value allocates.
#[inline]
pub(crate) fn double(text: &str, mark: DecimalMark, scratch: &mut String) -> Option<f64> {
    Plain::read(text, mark)
        .and_then(Plain::double)
        .or_else(|| Numeral::read(text, mark)?.double(scratch))
}

#[inline]
pub(crate) fn decimal(text: &str, mark: DecimalMark, precision: u8, scale: u8) -> Option<i128> {
    let value = Plain::read(text, mark)
        .and_then(|plain| plain.scaled(scale))
        .or_else(|| Numeral::read(text, mark)?.rounded(scale))?;
    let width = value
        .unsigned_abs()
        .checked_ilog10()
        .map_or(0, |log| log + 1);
    (width <= precision.into()).then_some(value)
}

/// The digits that a scale keeps, and what it drops.
struct Cut {
    kept: i128,
    rounds_up: bool,
    is_exact: bool,
}

impl Numeral<'_> {
    pub fn int(&self) -> Option<i64> {
        let cut = self.cut(0)?;
        if !cut.is_exact || self.has_lost_digits(cut.kept) {
            return None;
        }
        signed(self.negative, cut.kept).try_into().ok()
    }

    /// Whether it is a whole number that a spreadsheet has shortened.
    pub fn is_shortened(&self) -> bool {
        self.cut(0)
            .is_some_and(|cut| cut.is_exact && self.has_lost_digits(cut.kept))
    }

    pub fn double(&self, scratch: &mut String) -> Option<f64> {
        scratch.clear();
        scratch.extend(self.digits().map(|digit| char::from(b'0' + digit)));
        write!(scratch, "e{}", self.power()).ok()?;
        let magnitude: f64 = scratch.parse().ok()?;
        magnitude
            .is_finite()
            .then_some(signed_double(self.negative, magnitude))
    }

    /// Rounds half away from zero.
    fn rounded(&self, scale: u8) -> Option<i128> {
        let cut = self.cut(scale)?;
        if scale == 0 && self.has_lost_digits(cut.kept) {
            return None;
        }
        Some(signed(
            self.negative,
            cut.kept.checked_add(cut.rounds_up.into())?,
        ))
    }

    fn cut(&self, scale: u8) -> Option<Cut> {
        let shift = self.power() + i64::from(scale);
        let keep = self.digits().count() as i64 + shift;
        let mut cut = Cut {
            kept: 0,
            rounds_up: false,
            is_exact: true,
        };
        for (position, digit) in (0..).zip(self.digits()) {
            if position < keep {
                cut.kept = cut.kept.checked_mul(10)?.checked_add(digit.into())?;
            } else {
                cut.rounds_up |= position == keep && digit >= 5;
                cut.is_exact &= digit == 0;
            }
        }
        if shift > 0 && cut.kept != 0 {
            cut.kept = cut
                .kept
                .checked_mul(10_i128.checked_pow(shift.try_into().ok()?)?)?;
        }
        Some(cut)
    }

    /// Whether this whole number was probably rounded on its way to the file. Spreadsheets shorten
    /// numbers of twelve digits or more (`1.23457E+17`), and `%g` keeps six digits of any. Zeros in
    /// place of the lost digits would make another id. R's `1e+05` has lost nothing.
    fn has_lost_digits(&self, magnitude: i128) -> bool {
        let is_padded = self.power() > 0;
        self.exponent.is_some()
            && (magnitude > MAX_EXACT_DOUBLE.into()
                || is_padded && (magnitude >= 100_000_000_000 || self.digits().count() == 6))
    }
}

#[inline]
fn signed(negative: bool, magnitude: i128) -> i128 {
    if negative { -magnitude } else { magnitude }
}

/// `-0.00` gives plain zero: Arrow orders a negative zero below it, so it would fail `x >= 0`.
#[inline]
fn signed_double(negative: bool, magnitude: f64) -> f64 {
    if negative { 0.0 - magnitude } else { magnitude }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_of_bare_digits_reads_as_its_cells_do() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let cells: [String; 4] = std::array::from_fn(|_| {
                let length = rng.usize(..20);
                let sign = |_| if rng.u8(..) == 0 { '-' } else { rng.digit(10) };
                (0..length).map(sign).collect()
            });
            let is_bare = |cell: &&String| cell.len() < 19 && !cell.contains('-');
            let each = cells[1..]
                .iter()
                .map(|cell| int(Some(cell).filter(is_bare)?, DecimalMark::Point));
            let column = StringArray::from_iter_values(&cells).slice(1, 3);
            assert_eq!(bare_ints(&column), each.collect(), "{cells:?}");
        }
    }

    #[test]
    fn the_fast_path_agrees_with_the_grammar_and_the_standard_library() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mark = DecimalMark::Point;
        let mut scratch = String::new();
        for _ in 0..20_000 {
            let mut text: String = (0..rng.usize(1..22))
                .map(|_| if rng.bool() { '0' } else { rng.digit(10) })
                .collect();
            if rng.bool() {
                text.insert(rng.usize(..=text.len()), '.');
            }
            if rng.bool() {
                text.insert(0, '-');
            }
            let numeral = Numeral::read(&text, mark).unwrap();
            let scale = rng.u8(..12);
            assert_eq!(int(&text, mark), numeral.int(), "{text}");
            assert_eq!(
                decimal(&text, mark, 38, scale),
                numeral.rounded(scale),
                "{text}"
            );
            assert_eq!(
                double(&text, mark, &mut scratch),
                text.parse().ok(),
                "{text}"
            );
            assert_eq!(numeral.double(&mut scratch), text.parse().ok(), "{text}");
        }
    }
}
