//! A short cut for `2024-03-04 10:15:00`, the commonest timestamp, in files that have many of each day.

use arrow_array::{Array, StringArray};

use crate::calendar::Day;
use crate::moment::{Moment, SECOND};

const LENGTH: usize = "2024-03-04 10:15:00".len();

/// Remembers the last date that it read.
#[derive(Default)]
pub(crate) struct IsoReader {
    date: [u8; 10],
    midnight: Option<i64>,
}

impl IsoReader {
    /// As [`Self::wall_clock`], for a column that has nothing else. Its values then lie at even steps.
    pub fn all(&mut self, text: &StringArray) -> Option<Vec<i64>> {
        let offsets = text.value_offsets();
        let lengths = offsets
            .iter()
            .zip(&offsets[1..])
            .map(|(start, end)| end - start);
        if text.null_count() > 0
            || lengths.fold(0, |odd, length| odd | (length ^ LENGTH as i32)) != 0
        {
            return None;
        }
        let bytes = &text.value_data()[offsets[0] as usize..offsets[text.len()] as usize];
        let mut times = vec![0; text.len()];
        for (time, value) in times.iter_mut().zip(bytes.as_chunks().0) {
            *time = self.read(value)?;
        }
        Some(times)
    }

    /// The wall clock in microseconds since 1970. None leaves the text to [`Moment`], which agrees on all others.
    #[inline]
    pub fn wall_clock(&mut self, text: &str) -> Option<i64> {
        self.read(text.as_bytes().try_into().ok()?)
    }

    #[inline(always)]
    fn read(&mut self, text: &[u8; LENGTH]) -> Option<i64> {
        let (date, rest) = text.split_first_chunk::<10>()?;
        let [b' ' | b'T', time @ ..] = rest else {
            return None;
        };
        // What is left in each byte is its digit, or zero for a colon.
        let digits = u64::from_le_bytes(time.try_into().ok()?) ^ u64::from_le_bytes(*b"00:00:00");
        let room = u64::from_le_bytes([2, 9, 0, 5, 9, 0, 5, 9].map(|greatest| 0x7f - greatest));
        if (digits | digits.wrapping_add(room)) & 0x8080_8080_8080_8080 != 0 {
            return None;
        }
        let [hour, _, _, minute, _, _, second, _] =
            (digits * 10 + (digits >> 8)).to_le_bytes().map(i64::from);
        if *date != self.date {
            (self.date, self.midnight) = (*date, midnight(date));
        }
        self.midnight
            .filter(|_| hour < 24)
            .map(|midnight| midnight + (hour * 3600 + minute * 60 + second) * SECOND)
    }
}

fn midnight(date: &[u8; 10]) -> Option<i64> {
    let moment = Moment::read(str::from_utf8(date).ok()?)
        .filter(|moment| date[4] == b'-' && matches!(moment.day, Day::Known(_)))?;
    moment
        .clock
        .is_none()
        .then(|| moment.timestamp(None, None))?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_general_reader_on_whatever_it_reads() {
        let (mut rng, mut reader, mut read) =
            (fastrand::Rng::with_seed(1), IsoReader::default(), 0);
        for _ in 0..50_000 {
            let mut text: Vec<char> = "2024-02-29 23:59:50".chars().collect();
            for _ in 0..rng.usize(..3) {
                text[rng.usize(..19)] = rng
                    .choice("0123456789:-/ T;é".chars().collect::<Vec<_>>())
                    .unwrap();
            }
            let text: String = text.into_iter().collect();
            if let Some(instant) = reader.wall_clock(&text) {
                assert_eq!(
                    Moment::read(&text).and_then(|moment| moment.timestamp(None, None)),
                    Some(instant),
                    "{text}"
                );
                read += 1;
            }
        }
        assert!(read > 20_000, "{read}");
    }

    #[test]
    fn a_column_is_read_whole_only_if_each_value_is() {
        let all = |values: Vec<Option<&str>>| {
            let column = StringArray::from([vec![Some("skipped")], values].concat());
            IsoReader::default().all(&column.slice(1, column.len() - 1))
        };
        let (first, second) = (Some("1970-01-01 00:00:01"), Some("1970-01-02T00:00:00"));
        assert_eq!(
            all(vec![first, second]),
            Some(vec![SECOND, 86_400 * SECOND])
        );
        assert_eq!(all(vec![first, None]), None);
        assert_eq!(all(vec![first, Some("1970-02-30 00:00:00")]), None);
        let run_together = vec![Some("1970-01-01 00:00:011"), Some("970-01-01 00:00:01")];
        assert_eq!(all(run_together), None);
    }
}
