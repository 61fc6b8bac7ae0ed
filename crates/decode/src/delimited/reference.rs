//! The grammar again, written plainly a byte at a time, to check the scanner and its short cut against.

use super::Delimited;
use super::scanner::{Dialect, Scan, Scanner};
use super::simple::Run;
use crate::ReadOptions;
use crate::chunk::ChunkBuilder;
use crate::table::{Detected, Table};
use crate::unpack::Package;
use crate::window::line_end;

/// A record's cells and where the next one starts, or the place of the quote that broke it.
type Outcome = Result<(Vec<String>, usize), usize>;

struct Plain<'a> {
    dialect: Dialect,
    text: &'a [u8],
    at: usize,
}

impl Plain<'_> {
    fn peek(&self, ahead: usize) -> Option<u8> {
        self.text.get(self.at + ahead).copied()
    }

    fn is_at(&self, sign: Option<u8>) -> bool {
        sign.is_some() && self.peek(0) == sign
    }

    fn is_at_line_end(&self) -> bool {
        matches!(self.peek(0), None | Some(b'\r' | b'\n'))
    }

    fn is_at_field_end(&self) -> bool {
        self.is_at_line_end() || self.is_at(self.dialect.delimiter)
    }

    fn is_at_escape(&self) -> bool {
        let Dialect {
            delimiter,
            quote,
            escape,
            ..
        } = self.dialect;
        let signs = [delimiter, quote, escape, Some(b'\r'), Some(b'\n')];
        self.is_at(escape) && self.peek(1).is_some() && signs.contains(&self.peek(1))
    }

    fn take(&mut self) -> u8 {
        self.at += 1;
        self.text[self.at - 1]
    }

    fn record(&mut self) -> Outcome {
        let mut cells = Vec::new();
        loop {
            cells.push(String::from_utf8(self.field()?).unwrap());
            if self.is_at_line_end() {
                return Ok((cells, line_end(self.text, self.at).1));
            }
            self.at += 1;
            self.at += usize::from(self.dialect.spaced && self.is_at(Some(b' ')));
        }
    }

    fn field(&mut self) -> Result<Vec<u8>, usize> {
        let start = self.at;
        while self.is_at(Some(b' ')) && !self.is_at_field_end() {
            self.at += 1;
        }
        if self.is_at(self.dialect.quote)
            && let Some(cell) = self.quoted()?
        {
            return Ok(cell);
        }
        self.at = start;
        let mut cell = Vec::new();
        while !self.is_at_field_end() {
            if self.is_at_escape() {
                self.at += 1;
                if self.text[self.at..].starts_with(b"\r\n") {
                    cell.push(self.take());
                }
            }
            cell.push(self.take());
        }
        Ok(cell)
    }

    fn quoted(&mut self) -> Result<Option<Vec<u8>>, usize> {
        let opened = self.at;
        self.at += 1;
        let mut cell = Vec::new();
        let mut needs_quotes = false;
        loop {
            let is_doubled = self.is_at(self.dialect.quote) && self.peek(1) == self.dialect.quote;
            if self.peek(0).is_none() {
                return Err(opened);
            } else if is_doubled || self.is_at_escape() {
                self.at += 1;
                needs_quotes = true;
            } else if self.is_at(self.dialect.quote) {
                break;
            }
            needs_quotes |= self.is_at_field_end();
            cell.push(self.take());
        }
        self.at += 1;
        let mut has_tail = false;
        while !self.is_at_field_end() {
            if self.is_at(self.dialect.quote) || self.is_at(self.dialect.escape) {
                return Err(opened);
            }
            has_tail |= self.take() > b' ';
        }
        match has_tail {
            false => Ok(Some(cell)),
            true if needs_quotes || cell.is_empty() => Err(opened),
            true => Ok(None),
        }
    }
}

/// `None` if the scanner asks for more text.
fn scan(scanner: &mut Scanner, text: &[u8], start: usize, is_last: bool) -> Option<Outcome> {
    match scanner.scan(text, start, is_last) {
        Scan::Record {
            end,
            next,
            multiline,
        } => {
            assert_eq!(multiline, line_end(text, start).0 < end);
            let cells = scanner
                .fields
                .iter()
                .map(|&field| scanner.dialect.cell(text, field).into_owned());
            Some(Ok((cells.collect(), next)))
        }
        Scan::Broken { opened } => Some(Err(opened)),
        Scan::Incomplete { .. } => None,
    }
}

#[test]
fn the_scanner_agrees_with_the_plain_reader_wherever_the_text_is_cut() {
    const PIECES: [&str; 16] = [
        ",",
        ",",
        ",",
        ";",
        "\"",
        "\"",
        "\"\"",
        "'",
        "\\",
        " ",
        "\n",
        "\r",
        "\r\n",
        "a",
        "é",
        "some longer text",
    ];
    let mut simple = 0;
    for seed in 0..3000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let dialect = Dialect {
            delimiter: rng
                .choice([Some(b','), Some(b','), Some(b';'), Some(b' '), None])
                .unwrap(),
            quote: rng
                .choice([Some(b'"'), Some(b'"'), Some(b'\''), None])
                .unwrap(),
            escape: rng.bool().then_some(b'\\'),
            spaced: false,
        };
        let dialect = Dialect {
            spaced: dialect.delimiter != Some(b' ') && rng.bool(),
            ..dialect
        };
        let string: String = (0..rng.usize(..120))
            .map(|_| rng.choice(PIECES).unwrap())
            .collect();
        let text = string.as_bytes();
        let mut scanner = Scanner::new(dialect, usize::MAX);
        scanner.index(text);

        let mut start = 0;
        while start < text.len() {
            let expected = Plain {
                dialect,
                text,
                at: start,
            }
            .record();
            let context = format!("seed {seed}, {dialect:?}, {:?}", &string[start..]);
            assert_eq!(
                scan(&mut scanner, text, start, true).as_ref(),
                Some(&expected),
                "{context}"
            );
            let next = expected
                .clone()
                .map_or_else(|opened| line_end(text, opened).1, |(_, next)| next);
            for cut in start..=(next + 4).min(text.len()) {
                if let Some(early) = scan(&mut scanner, &text[..cut], start, false) {
                    assert_eq!(early, expected, "cut at {cut}, {context}");
                }
            }
            let width = expected.as_ref().map_or(1, |(cells, _)| cells.len());
            for width in [width, width + 1, 1] {
                let mut run = Run::new(width);
                run.scan(&scanner, text, start, 1, |_| true);
                let cells = (0..width).flat_map(|index| run.column(index));
                let cells: Vec<_> = cells.map(|cell| string[cell.range()].to_owned()).collect();
                if run.records > 0 {
                    assert_eq!(Ok((cells, run.end)), expected, "{context}");
                    simple += 1;
                }
            }
            start = next;
        }
    }
    assert!(simple > 3000, "{simple}");
}

#[test]
fn a_file_reads_the_same_without_the_short_cut() {
    const CELLS: [&str; 7] = [
        "7",
        "",
        "1.5",
        "é",
        "\"a,b\"",
        "\"\"",
        "a cell too long for one short copy",
    ];
    const ODDITIES: [&str; 12] = [
        "id,name,sum",
        "\u{feff}ID, Name ,sum",
        "Subtotal,,9",
        ",Total,9",
        ",,",
        " , ,",
        "",
        "1,2",
        "1,2,3,4",
        "1,\"two\nlines\",3",
        "1,\"open,3",
        "1,\"a \"\"b\"\"\",3",
    ];
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut lines = vec!["id,name,sum".to_owned()];
        for row in 0..rng.choice([100, 600, 12_000]).unwrap() {
            let [name, sum] = [(); 2].map(|()| rng.choice(CELLS).unwrap());
            lines.push(match rng.usize(..40) {
                0 => rng.choice(ODDITIES).unwrap().to_owned(),
                _ => format!("{row},{name},{sum}"),
            });
        }
        lines.extend(["".to_owned(), "Source: a survey,,".to_owned()]);
        let file = lines.join(rng.choice(["\n", "\r\n", "\r"]).unwrap());

        let [quick, plain] = [true, false].map(|takes_short_cut| {
            let options = ReadOptions::default();
            let input = Box::new(std::io::Cursor::new(file.clone()));
            let package = Package::open(input, options.max_expansion).unwrap();
            let mut table = Delimited::open(&package, &options).unwrap();
            let mut chunk = ChunkBuilder::new(table.columns().len());
            if takes_short_cut {
                table.fill(&mut chunk).unwrap();
            } else {
                while table.add_record(&mut chunk).unwrap() {}
            }
            let (chunk, mut detected) = (chunk.take().unwrap().unwrap(), Detected::default());
            table.describe(&mut detected);
            (chunk.columns, chunk.lines, chunk.malformed, detected)
        });
        assert!(quick == plain, "seed {seed}");
    }
}
