//! The grammar of delimited text: from a position in a buffer to one record's fields.
//!
//! A first pass, which the compiler vectorises, sets a bit for each byte that can matter. The
//! second steps from bit to bit. Nothing is carried from one record to the next, so a scan can
//! begin at any record's start.

use std::borrow::Cow;

/// Stands for a character that the dialect lacks. It never occurs in UTF-8.
pub(super) const ABSENT: u8 = 0xff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    pub(super) delimiter: Option<u8>,
    pub(super) quote: Option<u8>,
    /// Makes text of a delimiter, quote, line end or escape after it. Doubling a quote always works.
    pub(super) escape: Option<u8>,
    /// Whether a space after a delimiter belongs to the delimiter.
    pub(super) spaced: bool,
}

impl Dialect {
    fn is_escapable(self, byte: u8) -> bool {
        matches!(byte, b'\r' | b'\n')
            || [self.delimiter, self.quote, self.escape].contains(&Some(byte))
    }

    /// Appends a field's text without its escapes.
    pub(super) fn unescape(self, text: &[u8], field: Field, out: &mut Vec<u8>) {
        let quote = self.quote.filter(|_| field.quoted).unwrap_or(ABSENT);
        let mut rest = &text[field.start..field.end];
        while let Some(at) = memchr::memchr2(quote, self.escape.unwrap_or(ABSENT), rest) {
            out.extend_from_slice(&rest[..at]);
            let kept = at
                + usize::from(
                    rest.get(at + 1)
                        .is_some_and(|&next| self.is_escapable(next)),
                );
            out.push(rest[kept]);
            rest = &rest[kept + 1..];
        }
        out.extend_from_slice(rest);
    }

    pub(super) fn cell(self, text: &[u8], field: Field) -> Cow<'_, str> {
        if !field.escaped {
            return String::from_utf8_lossy(&text[field.start..field.end]);
        }
        let mut bytes = Vec::new();
        self.unescape(text, field, &mut bytes);
        String::from_utf8_lossy(&bytes).into_owned().into()
    }

    /// The record that has these cells.
    pub(super) fn join(self, cells: &[String]) -> String {
        let [delimiter, quote] =
            [self.delimiter, self.quote].map(|sign| String::from_iter(sign.map(char::from)));
        let written = |cell: &String| {
            let is_special =
                |sign| delimiter.contains(sign) || quote.contains(sign) || "\r\n".contains(sign);
            match cell.contains(is_special) {
                true => format!("{quote}{}{quote}", cell.replace(&quote, &quote.repeat(2))),
                false => cell.clone(),
            }
        };
        Vec::from_iter(cells.iter().map(written)).join(&delimiter)
    }

    /// The cells of one line taken alone, unless its quotes are broken. For the slow paths.
    pub(super) fn split(self, line: &[u8], max_fields: usize) -> Option<Vec<Cow<'_, str>>> {
        let mut scanner = Scanner::new(self, max_fields);
        scanner.index(line);
        matches!(scanner.scan(line, 0, true), Scan::Record { .. }).then(|| {
            scanner
                .fields
                .iter()
                .map(|&field| self.cell(line, field))
                .collect()
        })
    }
}

/// A field's place in the buffer, without its quotes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Field {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) quoted: bool,
    /// Whether the text must go through [`Dialect::unescape`].
    pub(super) escaped: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scan {
    /// The record's text ends at `end`, and the next begins at `next`.
    Record {
        end: usize,
        next: usize,
        multiline: bool,
    },
    /// The quote at `opened` never closes, or closes in the middle of a field.
    ///
    /// Reading resumes on the line after that quote. All the quotes between there and the fault
    /// are doubled or escaped, so none opens a long field, and no byte is scanned a third time.
    Broken { opened: usize },
    /// The buffer ends first, inside the quote at `opened` if there is one.
    Incomplete { opened: Option<usize> },
}

pub(super) struct Scanner {
    pub(super) dialect: Dialect,
    /// The latest record's fields. Past `max_fields`, one stands for all: a filled one if any is.
    pub(super) fields: Vec<Field>,
    max_fields: usize,
    marks: Vec<u64>,
}

impl Scanner {
    pub(super) fn new(dialect: Dialect, max_fields: usize) -> Self {
        Self {
            dialect,
            fields: Vec::new(),
            max_fields,
            marks: Vec::new(),
        }
    }

    /// Prepares to scan `text`, or any prefix of it.
    pub(super) fn index(&mut self, text: &[u8]) {
        let Dialect {
            delimiter,
            quote,
            escape,
            ..
        } = self.dialect;
        let signs = [delimiter, quote, escape].map(|sign| sign.unwrap_or(ABSENT));
        let (blocks, tail) = text.as_chunks::<64>();
        let mut last = [0; 64];
        last[..tail.len()].copy_from_slice(tail);
        self.marks.clear();
        self.marks
            .extend(blocks.iter().map(|block| mark(block, signs)));
        self.marks.push(mark(&last, signs));
    }

    #[inline]
    pub(super) fn marks_from(&self, start: usize) -> Marks<'_> {
        Marks::starting_at(&self.marks, start)
    }

    /// Scans the record at `start`. `is_last` says that the file ends where `text` does.
    #[inline]
    pub(super) fn scan(&mut self, text: &[u8], start: usize, is_last: bool) -> Scan {
        let dialect = self.dialect;
        let delimiter = dialect.delimiter.unwrap_or(ABSENT);
        let mut marks = Marks::starting_at(&self.marks, start);
        let mut field = Field {
            start,
            end: start,
            quoted: false,
            escaped: false,
        };
        let mut multiline = false;
        self.fields.clear();

        loop {
            let at = marks.next().min(text.len());
            let sign = text.get(at).copied();
            if sign == Some(delimiter) || matches!(sign, None | Some(b'\n' | b'\r')) {
                if !field.quoted {
                    field.end = at;
                }
                if self.fields.len() <= self.max_fields {
                    self.fields.push(field);
                } else if field.start < field.end {
                    self.fields[self.max_fields] = field;
                }
                if sign == Some(delimiter) {
                    let start =
                        at + 1 + usize::from(dialect.spaced && text.get(at + 1) == Some(&b' '));
                    field = Field {
                        start,
                        end: start,
                        quoted: false,
                        escaped: false,
                    };
                    continue;
                }
                let next = match text[at..] {
                    [] | [b'\r'] if !is_last => return Scan::Incomplete { opened: None },
                    [] => at,
                    [b'\r', b'\n', ..] => at + 2,
                    _ => at + 1,
                };
                return Scan::Record {
                    end: at,
                    next,
                    multiline,
                };
            }

            if sign == dialect.escape {
                if text
                    .get(at + 1)
                    .is_some_and(|&next| dialect.is_escapable(next))
                {
                    field.escaped = true;
                    multiline |= matches!(text[at + 1], b'\r' | b'\n');
                    marks.next();
                    if text[at + 1..].starts_with(b"\r\n") {
                        marks.next();
                    }
                }
            } else if text[field.start..at].iter().rev().all(|&byte| byte == b' ') {
                match dialect.quoted_field(text, at, is_last, &mut marks) {
                    Ok(Some((quoted, has_line_end))) => {
                        field = quoted;
                        multiline |= has_line_end;
                    }
                    Ok(None) => {}
                    Err(scan) => return scan,
                }
            }
        }
    }
}

impl Dialect {
    /// Reads on from the quote at `opened`, leaving `marks` before the field's terminator. Gives
    /// the field and whether it holds a line end, or `None` if the quotes are only part of its
    /// text, as in `"Big" Joe`.
    fn quoted_field(
        self,
        text: &[u8],
        opened: usize,
        is_last: bool,
        marks: &mut Marks,
    ) -> Result<Option<(Field, bool)>, Scan> {
        let incomplete = Scan::Incomplete {
            opened: Some(opened),
        };
        let (mut escaped, mut has_delimiter, mut has_line_end) = (false, false, false);
        let closed = loop {
            let at = marks.next();
            let Some(&sign) = text.get(at) else {
                return Err(if is_last {
                    Scan::Broken { opened }
                } else {
                    incomplete
                });
            };
            let next = text.get(at + 1).copied();
            if Some(sign) == self.quote && next != self.quote {
                break at;
            } else if Some(sign) == self.quote || Some(sign) == self.escape {
                if next.is_some_and(|next| self.is_escapable(next)) {
                    escaped = true;
                    has_line_end |= matches!(next, Some(b'\r' | b'\n'));
                    marks.next();
                }
            } else if Some(sign) == self.delimiter {
                has_delimiter = true;
            } else {
                has_line_end = true;
            }
        };

        let following = marks.clone().next().min(text.len());
        let sign = text.get(following).copied();
        if sign.is_none() && !is_last {
            return Err(incomplete);
        }
        if sign.is_some_and(|sign| Some(sign) == self.quote || Some(sign) == self.escape) {
            Err(Scan::Broken { opened })
        } else if text[closed + 1..following].iter().all(|&byte| byte <= b' ') {
            Ok(Some((
                Field {
                    start: opened + 1,
                    end: closed,
                    quoted: true,
                    escaped,
                },
                has_line_end,
            )))
        } else if escaped || has_delimiter || has_line_end || closed == opened + 1 {
            Err(Scan::Broken { opened })
        } else {
            Ok(None)
        }
    }
}

/// A bit for each byte that is a line end or one of `signs`.
#[inline]
fn mark(block: &[u8; 64], [first, second, third]: [u8; 3]) -> u64 {
    let mut flags = [0u8; 64];
    for (flag, &byte) in flags.iter_mut().zip(block) {
        *flag = u8::from(
            (byte == first)
                | (byte == second)
                | (byte == third)
                | (byte == b'\n')
                | (byte == b'\r'),
        );
    }
    let mut bits = 0;
    for (index, eight) in flags.as_chunks::<8>().0.iter().enumerate() {
        // The product gathers the low bit of each byte into the top byte.
        bits |=
            (u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) << (8 * index);
    }
    bits
}

/// The positions of the set bits, in order, and then `usize::MAX`.
#[derive(Clone)]
pub(super) struct Marks<'a> {
    words: &'a [u64],
    index: usize,
    bits: u64,
}

impl<'a> Marks<'a> {
    #[inline]
    fn starting_at(words: &'a [u64], start: usize) -> Self {
        let index = start / 64;
        Self {
            words,
            index,
            bits: words[index] & (u64::MAX << (start % 64)),
        }
    }

    #[inline]
    pub(super) fn next(&mut self) -> usize {
        while self.bits == 0 {
            self.index += 1;
            match self.words.get(self.index) {
                Some(&word) => self.bits = word,
                None => return usize::MAX,
            }
        }
        let at = self.index * 64 + self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        at
    }
}
