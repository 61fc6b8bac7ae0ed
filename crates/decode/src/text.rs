//! Content in any encoding, as a stream of valid UTF-8.

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};

use crate::charset::{Evidence, unmarked_utf16};
use crate::unpack::{Content, Package};
use crate::{Error, format};

pub(crate) const BLOCK_BYTES: usize = 128 << 10;
/// The longest UTF-8 sequence. A block's last few bytes wait for the next block.
const MAX_SEQUENCE: usize = 4;

enum Mode {
    /// Only ASCII so far, which reads the same in every encoding still possible.
    Undecided,
    /// A byte that is not UTF-8 is read as Windows-1252.
    Utf8,
    /// Detected Windows-1252, in which rows added in UTF-8 are recognised.
    Western,
    Other(Decoder),
}

/// The bytes that were not in the file's encoding.
#[derive(Default)]
struct Strays {
    count: u64,
    /// How many came straight after another, as the letters of a non-Latin word do.
    in_runs: u64,
    /// Where in the output buffer the first one went, until the caller has asked.
    first: Option<usize>,
}

impl Strays {
    fn record(&mut self, offset: usize) {
        if self.count == 0 {
            self.first = Some(offset);
        }
        self.count += 1;
    }
}

pub(crate) struct Text {
    content: Content,
    raw: Vec<u8>,
    ended: bool,
    mode: Mode,
    is_detected: bool,
    doubtful_word: Option<String>,
    strays: Strays,
    produced: u64,
    mark_bytes: u64,
}

impl Text {
    pub(crate) fn open(package: &Package, setting: Option<crate::Encoding>) -> Result<Self, Error> {
        let mut content = package.content()?;
        let mut raw = Vec::new();
        let ended = !content.append(&mut raw, BLOCK_BYTES)?;
        format::check_signature(&raw)?;

        // A mark outranks the setting, which was written for the source's other files.
        let (marked, mark_bytes) = Encoding::for_bom(&raw).unzip();
        raw.drain(..mark_bytes.unwrap_or(0));
        let known = marked
            .or(setting.map(|setting| setting.0))
            .or_else(|| unmarked_utf16(&raw));
        let mode = match known {
            None => Mode::Undecided,
            Some(encoding) if encoding == UTF_8 => Mode::Utf8,
            Some(encoding) => Mode::Other(encoding.new_decoder_without_bom_handling()),
        };
        Ok(Self {
            content,
            raw,
            ended,
            mode,
            is_detected: setting.is_none(),
            doubtful_word: None,
            strays: Strays::default(),
            produced: 0,
            mark_bytes: mark_bytes.unwrap_or(0) as u64,
        })
    }

    /// The length of the byte-order mark.
    pub(crate) fn mark_bytes(&self) -> u64 {
        self.mark_bytes
    }

    /// Whether all text so far is the file's own bytes.
    pub(crate) fn is_as_stored(&self) -> bool {
        matches!(self.mode, Mode::Undecided | Mode::Utf8)
            && self.strays.count == 0
            && self.content.package().compression().is_none()
    }

    /// For text that [`Self::is_as_stored`].
    pub(crate) fn moved_to(&self, offset: u64) -> Result<Self, Error> {
        Ok(Self {
            content: self.content.package().stored_from(offset)?,
            raw: Vec::new(),
            ended: false,
            mode: Mode::Utf8,
            doubtful_word: None,
            strays: Strays::default(),
            ..*self
        })
    }

    /// Appends a block of whole characters. Returns false if it was the last.
    pub(crate) fn append(&mut self, out: &mut Vec<u8>) -> Result<bool, Error> {
        if self.raw.len() < MAX_SEQUENCE {
            self.read_block()?;
        }
        if matches!(self.mode, Mode::Undecided) && !self.raw.is_ascii() {
            self.decide()?;
        }
        let before = out.len();
        let used = match &mut self.mode {
            Mode::Undecided => {
                out.extend_from_slice(&self.raw);
                self.raw.len()
            }
            Mode::Utf8 => decode_utf8(&self.raw, self.ended, out, &mut self.strays),
            Mode::Western => decode_western(&self.raw, self.ended, out, &mut self.strays),
            Mode::Other(decoder) => {
                decode_other(decoder, &self.raw, self.ended, out, &mut self.strays)?
            }
        };
        self.raw.drain(..used);
        self.produced += (out.len() - before) as u64;
        Ok(!self.ended)
    }

    fn read_block(&mut self) -> Result<(), Error> {
        self.ended = self.ended || !self.content.append(&mut self.raw, BLOCK_BYTES)?;
        Ok(())
    }

    fn decide(&mut self) -> Result<(), Error> {
        // The first such byte may be the block's last.
        self.read_block()?;
        let valid = Encoding::utf8_valid_up_to(&self.raw);
        if valid == self.raw.len() || (!self.ended && self.raw.len() - valid < MAX_SEQUENCE) {
            self.mode = Mode::Utf8;
            return Ok(());
        }
        let mut evidence = Evidence::default();
        evidence.observe(whole_words(&self.raw, self.ended));
        if !evidence.is_enough() && !self.ended {
            evidence = survey(self.content.package())?;
        }
        let guess = evidence.guess();
        self.doubtful_word = guess.doubtful_word;
        self.mode = match guess.encoding {
            encoding if encoding == UTF_8 => Mode::Utf8,
            encoding if encoding == WINDOWS_1252 => Mode::Western,
            encoding => Mode::Other(encoding.new_decoder_without_bom_handling()),
        };
        Ok(())
    }

    pub(crate) fn encoding(&self) -> crate::Encoding {
        crate::Encoding(match &self.mode {
            Mode::Undecided | Mode::Utf8 => UTF_8,
            Mode::Western => WINDOWS_1252,
            Mode::Other(decoder) => decoder.encoding(),
        })
    }

    /// Where the latest block put the file's first stray byte, if it did.
    pub(crate) fn take_first_stray(&mut self) -> Option<usize> {
        self.strays.first.take()
    }

    /// Refuses a file, once read, whose stray bytes are too many to be accidents.
    pub(crate) fn check_strays(&self, first_line: u64) -> Result<(), Error> {
        let Strays { count, in_runs, .. } = self.strays;
        let too_many = match self.mode {
            Mode::Utf8 => self.is_detected && in_runs > 16 && in_runs * 2 > count,
            Mode::Other(_) => count > 10 && count * 1000 > self.produced,
            Mode::Undecided | Mode::Western => false,
        };
        if !too_many {
            return Ok(());
        }
        let encoding = self.encoding();
        Err(Error::at(
            first_line,
            format!(
                "{count} bytes from here on are not {encoding}; save the file in one encoding, or set `encoding`"
            ),
        ))
    }

    pub(crate) fn notes(&self, first_stray_line: u64) -> Vec<String> {
        let encoding = self.encoding();
        let mut notes = Vec::new();
        if let Some(word) = &self.doubtful_word {
            notes.push(format!(
                "the encoding {encoding} is a guess from little text; if {word:?} is misspelt, set `encoding`"
            ));
        }
        if self.strays.count > 0 {
            let reading = match self.mode {
                Mode::Western => "read as utf-8",
                Mode::Other(_) => "replaced with \u{fffd}",
                Mode::Undecided | Mode::Utf8 => "read as windows-1252",
            };
            notes.push(format!(
                "stray bytes that are not in the file's encoding, {encoding}, were {reading}: {}, the first on line {first_stray_line}",
                self.strays.count,
            ));
        }
        notes
    }
}

/// Leaves off a last word that the end of the block may have cut in two.
fn whole_words(block: &[u8], ended: bool) -> &[u8] {
    match block.iter().rposition(|&byte| byte < b'0') {
        Some(end) if !ended => &block[..end],
        _ => block,
    }
}

/// Gathers evidence in a pass of its own, for a file that has little of it in any one place.
fn survey(package: &Package) -> Result<Evidence, Error> {
    let mut content = package.content()?;
    let mut evidence = Evidence::default();
    let mut block = Vec::new();
    loop {
        let ended = !content.append(&mut block, BLOCK_BYTES)?;
        let words = whole_words(&block, ended);
        evidence.observe(words);
        if ended || evidence.is_enough() {
            return Ok(evidence);
        }
        block.drain(..words.len().max(1));
    }
}

fn push_windows_1252(byte: u8, out: &mut Vec<u8>) {
    let mut character = [0; 8];
    let mut decoder = WINDOWS_1252.new_decoder_without_bom_handling();
    let (_, _, length, _) = decoder.decode_to_utf8(&[byte], &mut character, true);
    out.extend_from_slice(&character[..length]);
}

/// Returns how many bytes it used.
fn decode_utf8(raw: &[u8], ended: bool, out: &mut Vec<u8>, strays: &mut Strays) -> usize {
    let mut at = 0;
    loop {
        let valid = Encoding::utf8_valid_up_to(&raw[at..]);
        out.extend_from_slice(&raw[at..at + valid]);
        at += valid;
        if at == raw.len() || (!ended && raw.len() - at < MAX_SEQUENCE) {
            return at;
        }
        strays.in_runs += u64::from(valid == 0);
        strays.record(out.len());
        push_windows_1252(raw[at], out);
        at += 1;
    }
}

/// Returns how many bytes it used.
fn decode_western(raw: &[u8], ended: bool, out: &mut Vec<u8>, strays: &mut Strays) -> usize {
    let mut at = 0;
    loop {
        let ascii = Encoding::ascii_valid_up_to(&raw[at..]);
        out.extend_from_slice(&raw[at..at + ascii]);
        at += ascii;
        if at == raw.len() || (!ended && raw.len() - at < MAX_SEQUENCE) {
            return at;
        }
        // Nobody means `Ã©` or `â€™`, whereas other pairs that are valid UTF-8, like `ß“`, do occur.
        let length = match raw[at..] {
            [0xc2, 0xa0..=0xbf, ..] | [0xc3, 0x80..=0xbf, ..] => 2,
            [0xe2, 0x80..=0x82, 0x80..=0xbf, ..] => 3,
            _ => 1,
        };
        if length == 1 {
            push_windows_1252(raw[at], out);
        } else {
            strays.record(out.len());
            out.extend_from_slice(&raw[at..at + length]);
        }
        at += length;
    }
}

/// Uses every byte: the decoder keeps a split sequence itself.
fn decode_other(
    decoder: &mut Decoder,
    raw: &[u8],
    ended: bool,
    out: &mut Vec<u8>,
    strays: &mut Strays,
) -> Result<usize, Error> {
    let mut buffer = [0; 16 << 10];
    let mut at = 0;
    loop {
        let (result, read, written) =
            decoder.decode_to_utf8_without_replacement(&raw[at..], &mut buffer, false);
        out.extend_from_slice(&buffer[..written]);
        at += read;
        match result {
            DecoderResult::InputEmpty => break,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => {
                strays.record(out.len());
                out.extend_from_slice("\u{fffd}".as_bytes());
            }
        }
    }
    if ended {
        let (result, _, written) =
            decoder.decode_to_utf8_without_replacement(&[], &mut buffer, true);
        out.extend_from_slice(&buffer[..written]);
        if result != DecoderResult::InputEmpty {
            return Err(Error::rejected(format!(
                "the file ends in the middle of a {} character, so it is truncated or in another \
                 encoding; copy it again, or set `encoding`",
                crate::Encoding(decoder.encoding()),
            )));
        }
    }
    Ok(at)
}
