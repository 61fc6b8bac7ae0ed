//! Reads a stretch from the middle of a file, and fails unless reading the whole would surely make the same of it.

use super::Delimited;
use super::records::Records;
use crate::window::Window;
use crate::{Error, Place, Span};

impl Delimited {
    /// A reader for later text, as if a plain row came just before it.
    pub(super) fn continued_in(&self, window: Window) -> Self {
        let mut layout = self.records.layout.clone();
        layout.earlier_table.clear();
        let judged = layout.head.len() + 1;
        let records = Records::over(window, layout, &self.options);
        Self {
            judged,
            position: self.position,
            ..Self::over(
                records,
                self.columns.clone(),
                self.foot.continued(),
                &self.options,
            )
        }
    }

    pub(super) fn stop_at(&mut self, stop: Place) {
        self.stop = Some(stop);
        self.foot.totals.lacks_end = true;
    }

    /// Whether what comes next is read as by a reader that is [`Self::continued_in`] it.
    pub(super) fn is_amid_rows(&self) -> bool {
        self.judged > self.records.layout.head.len()
            && self.foot.is_clear()
            && !self.is_in_other_table
            && self.records.window.line() > self.records.split_until
    }

    #[inline]
    pub(super) fn has_stopped(&self) -> Result<bool, Error> {
        let place = self.records.window.place();
        match self.stop.filter(|stop| place.offset >= stop.offset) {
            None => Ok(false),
            Some(stop) if place == stop && self.is_amid_rows() => Ok(true),
            Some(_) => Err(Error::needs_whole_file()),
        }
    }

    pub(super) fn narrow_to(&mut self, Span { from, to }: Span) -> Result<(), Error> {
        if let Some(from) = from {
            *self = self.continued_in(self.records.window.moved_to(from)?);
            self.records.index();
        }
        to.into_iter().for_each(|stop| self.stop_at(stop));
        Ok(())
    }

    /// Only the reader of the last span reports on the file, so the others must have met nothing that it should know of.
    pub(super) fn check_is_independent(&self, span: Span) -> Result<(), Error> {
        let counts =
            [self.padded, self.late_escapes, self.unwrapped].map(|occurrences| occurrences.count);
        let is_uneventful = counts == [0; 3]
            && self.foot.totals.labelled_rows == 0
            && self.records.first_doubtful.is_none();
        match self.records.window.is_as_stored() && (is_uneventful || span.to.is_none()) {
            true => Ok(()),
            false => Err(Error::needs_whole_file()),
        }
    }
}
