//! One file on many threads.
//!
//! Only reading from the start shows for certain where a record begins, and what it is. So the reader guesses: it cuts
//! the text ahead of it into pieces, and has helpers read each as if the table simply went on there. A piece counts if
//! those before it did, and if it ends exactly at its cut with nothing left open. Otherwise the reader takes the text
//! back and reads it itself. The threads thus decide only how fast a file is read, and never what it holds.

use std::collections::VecDeque;
use std::thread::{Builder, JoinHandle};

use super::foot::LAST_ROWS;
use super::layout::Layout;
use super::records::TAIL_BYTES;
use super::scanner::{Scan, Scanner};
use super::{Delimited, Occurrences};
use crate::chunk::ChunkBuilder;
use crate::table::Table;
use crate::window::{count_lines, line_end};
use crate::{Chunk, Error, Place};

/// How far a cut is looked for, and how far a helper sees beyond it.
pub(crate) const SEARCHED_BYTES: usize = 128 << 10;
const SEARCHED_LINES: usize = 256;
/// A cut comes after this many records that look like rows.
const TELLING_RECORDS: usize = 3;

#[derive(Default)]
pub(super) struct Pieces {
    pub(super) threads: usize,
    pub(super) bytes: usize,
    running: VecDeque<JoinHandle<Piece>>,
    /// The last waits until it is known who reads on, since the table may end with its last rows.
    done: VecDeque<Chunk>,
    spare: Vec<(Vec<u8>, ChunkBuilder)>,
    /// No piece starts before this offset. Each wrong guess in a row doubles the pause.
    paused_until: u64,
    wrong_guesses: u32,
}

struct Piece {
    reader: Delimited,
    start: Place,
    builder: ChunkBuilder,
    chunks: Result<Vec<Chunk>, Error>,
}

impl Piece {
    fn read(mut reader: Delimited, mut builder: ChunkBuilder) -> Self {
        let start = reader.records.window.place();
        reader.records.index();
        let next = || {
            reader
                .fill(&mut builder)
                .and_then(|()| builder.take())
                .transpose()
        };
        let chunks = std::iter::from_fn(next).collect();
        Self {
            reader,
            start,
            builder,
            chunks,
        }
    }

    fn join(thread: JoinHandle<Self>) -> Self {
        (thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

impl Delimited {
    /// The next chunk, unless this reader has to make it.
    pub(super) fn chunk_from_helpers(&mut self) -> Result<Option<Chunk>, Error> {
        if self.pieces.threads < 2 {
            return Ok(None);
        }
        loop {
            while self.pieces.running.len() < self.pieces.threads && self.hand_out()? {}
            if self.pieces.done.len() > 1 {
                return Ok(self.pieces.done.pop_front());
            }
            match self.pieces.running.pop_front() {
                Some(thread) => self.judge_piece(Piece::join(thread))?,
                None => break,
            }
        }
        self.records.index();
        let Some(mut last) = self.pieces.done.pop_front() else {
            return Ok(None);
        };
        self.carried = last.pop_rows(LAST_ROWS);
        Ok(Some(last))
    }

    /// False if the text ahead is not for a helper.
    fn hand_out(&mut self) -> Result<bool, Error> {
        let (bytes, place) = (self.pieces.bytes, self.records.window.place());
        let beyond = bytes.clamp(2 * TAIL_BYTES, SEARCHED_BYTES);
        let needed = bytes + 2 * beyond;
        if place.offset < self.pieces.paused_until
            || self
                .stop
                .is_some_and(|stop| place.offset + needed as u64 > stop.offset)
            || !self.is_amid_rows()
        {
            return Ok(false);
        }
        self.records.window.fill(needed)?;
        let (layout, text) = (&self.records.layout, self.records.window.rest());
        let cut = text
            .get(bytes..needed)
            .and_then(|text| layout.cut_in(&text[..beyond]));
        let Some(length) = cut.map(|cut| bytes + cut) else {
            self.pieces.pause(place);
            return Ok(false);
        };
        let lines = count_lines(&text[..length], layout.lone_returns);

        let spare = self.pieces.spare.pop();
        let (buffer, builder) =
            spare.unwrap_or_else(|| (Vec::new(), ChunkBuilder::new(self.columns.len())));
        let window = self.records.window.split_off(length, lines, beyond, buffer);
        let mut helper = self.continued_in(window);
        helper.stop_at(self.records.window.place());
        let thread = Builder::new()
            .name("piece".into())
            .spawn(|| Piece::read(helper, builder))?;
        self.pieces.running.push_back(thread);
        Ok(true)
    }

    fn judge_piece(&mut self, mut piece: Piece) -> Result<(), Error> {
        let has_last_rows = |chunks: &&mut Vec<Chunk>| {
            chunks
                .last()
                .is_some_and(|last| last.lines.len() >= LAST_ROWS)
        };
        let Some(chunks) = piece.chunks.as_mut().ok().filter(has_last_rows) else {
            self.take_back(piece);
            return Ok(());
        };
        (self.carried.drain(..)).for_each(|(line, cells)| piece.builder.push_row(line, &cells));
        self.pieces.done.extend(piece.builder.take()?);
        self.pieces.done.extend(chunks.drain(..));
        self.pieces.wrong_guesses = 0;

        let Piece {
            reader, builder, ..
        } = piece;
        self.padded.add(reader.padded);
        self.late_escapes.add(reader.late_escapes);
        self.unwrapped.add(reader.unwrapped);
        self.foot.totals.labelled_rows += reader.foot.totals.labelled_rows;
        self.records.first_doubtful = self
            .records
            .first_doubtful
            .or(reader.records.first_doubtful);
        self.pieces
            .spare
            .push((reader.records.window.into_buffer(), builder));
        Ok(())
    }

    /// With all those after it.
    fn take_back(&mut self, wrong: Piece) {
        self.pieces.pause(wrong.start);
        let (start, later) = (wrong.start, self.pieces.running.drain(..).map(Piece::join));
        let mut text = Vec::new();
        for Piece { reader, start, .. } in [wrong].into_iter().chain(later) {
            let end = reader.stop.unwrap_or(start);
            text.extend_from_slice(reader.records.window.between(start, end));
        }
        self.records.window.put_back(text, start);
    }
}

impl Pieces {
    fn pause(&mut self, at: Place) {
        self.paused_until = at.offset + ((self.bytes as u64) << self.wrong_guesses.min(8));
        self.wrong_guesses += 1;
    }
}

impl Occurrences {
    fn add(&mut self, later: Self) {
        if self.count == 0 {
            self.first_line = later.first_line;
        }
        self.count += later.count;
    }
}

impl Layout {
    /// Where a record probably begins, in text that starts anywhere.
    pub(super) fn cut_in(&self, text: &[u8]) -> Option<usize> {
        let mut scanner = Scanner::new(self.dialect, self.headers.len());
        scanner.index(text);
        let mut after_row = |start: usize| {
            let Scan::Record { next, .. } = scanner.scan(text, start, false) else {
                return None;
            };
            let cells = Vec::from_iter(
                scanner
                    .fields
                    .iter()
                    .map(|field| self.dialect.cell(text, *field)),
            );
            let is_row = (self.required..=self.headers.len()).contains(&cells.len())
                && cells.iter().any(|cell| !super::is_blank(cell.as_bytes()))
                && self.profile.fits(&cells);
            (is_row && next < text.len()).then_some(next)
        };
        // Blank lines may stand between the rows.
        let past_blanks = |at: usize| {
            at + text[at..]
                .iter()
                .take_while(|byte| matches!(byte, b'\r' | b'\n'))
                .count()
        };
        let lines = std::iter::successors(Some(0), |at| {
            Some(line_end(text, *at).1).filter(|next| *next < text.len())
        });
        (lines.skip(1).take(SEARCHED_LINES)).find_map(|start| {
            (0..TELLING_RECORDS).try_fold(start, |at, _| after_row(past_blanks(at)))
        })
    }
}
