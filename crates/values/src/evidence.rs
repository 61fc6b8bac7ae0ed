//! Weighs what values say about one setting.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{DateOrder, DecimalMark};

const MAX_CANDIDATES: usize = 3;
const MAX_QUOTED_CHARS: usize = 60;

/// One possible value of a setting.
pub(crate) trait Candidate: Copy + PartialEq + fmt::Display + 'static {
    const SETTING: &'static str;
    /// At most [`MAX_CANDIDATES`]. Of equally good ones, the first is taken.
    const CANDIDATES: &'static [Self];

    /// The position in `CANDIDATES`.
    fn index(self) -> usize;
}

impl Candidate for DecimalMark {
    const SETTING: &'static str = "decimal_mark";
    const CANDIDATES: &'static [Self] = &Self::ALL;

    fn index(self) -> usize {
        self as usize
    }
}

impl Candidate for DateOrder {
    const SETTING: &'static str = "date_order";
    const CANDIDATES: &'static [Self] = &Self::ALL;

    fn index(self) -> usize {
        self as usize
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sample {
    column: String,
    value: String,
}

impl Sample {
    pub fn new(column: &str, value: &str) -> Self {
        Self {
            column: column.to_owned(),
            value: value.chars().take(MAX_QUOTED_CHARS).collect(),
        }
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` in column {}", self.value, self.column)
    }
}

/// A count of values, and the first of them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub count: u64,
    first: Option<Box<Sample>>,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, column: &str, value: &str, times: u64) {
        if self.count == 0 {
            self.first = Some(Box::new(Sample::new(column, value)));
        }
        self.count += times;
    }

    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.first = self.first.take().or_else(|| other.first.clone());
    }
}

type ByPair = [[Tally; MAX_CANDIDATES]; MAX_CANDIDATES];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Evidence<C> {
    /// `[a][b]`: values that `a` reads and `b` cannot.
    only: ByPair,
    /// `[a][b]` with `a < b`: values that both read, differently.
    split: ByPair,
    candidates: std::marker::PhantomData<C>,
}

impl<C> Default for Evidence<C> {
    fn default() -> Self {
        Self {
            only: ByPair::default(),
            split: ByPair::default(),
            candidates: std::marker::PhantomData,
        }
    }
}

impl<C: Candidate> Evidence<C> {
    #[inline]
    pub fn only(&mut self, reader: C, other: C) -> &mut Tally {
        &mut self.only[reader.index()][other.index()]
    }

    #[inline]
    pub fn split(&mut self, a: C, b: C) -> &mut Tally {
        &mut self.split[a.index().min(b.index())][a.index().max(b.index())]
    }

    pub fn merge(&mut self, other: &Self) {
        for (ours, theirs) in [
            (&mut self.only, &other.only),
            (&mut self.split, &other.split),
        ] {
            ours.iter_mut()
                .flatten()
                .zip(theirs.iter().flatten())
                .for_each(|(ours, theirs)| ours.merge(theirs));
        }
    }

    /// Takes in what another column's values rule out, but not that column's own doubts.
    pub fn hear(&mut self, other: &Self) {
        let theirs = other.only.iter().flatten();
        (self.only.iter_mut().flatten().zip(theirs)).for_each(|(ours, theirs)| ours.merge(theirs));
    }

    /// How many values only `reader` reads, of the two.
    pub fn count(&self, reader: C, other: C) -> u64 {
        self.only[reader.index()][other.index()].count
    }

    /// Whether some values speak for one candidate, and others against it.
    pub fn is_contested(&self) -> bool {
        let speaks = |a: usize, b: usize| self.only[a][b].count > 0;
        (0..MAX_CANDIDATES).any(|a| (0..a).any(|b| speaks(a, b) && speaks(b, a)))
    }

    /// The candidate that reads the most values, or `None` if the values do not tell any two apart.
    ///
    /// Values that only a rival reads will be refused as invalid, where they can be seen. But they
    /// also show that the file mixes notations, so that no value with two readings can be trusted.
    pub fn decide(&self) -> Result<Option<C>, Ambiguity> {
        let all = C::CANDIDATES;
        let only = |a: C, b: C| &self.only[a.index()][b.index()];
        let split = |a: C, b: C| &self.split[a.index().min(b.index())][a.index().max(b.index())];

        let mut best = all[0];
        for &rival in all {
            if only(rival, best).count > only(best, rival).count {
                best = rival;
            }
        }
        for &rival in all.iter().filter(|&&rival| rival != best) {
            let (wins, losses) = (only(best, rival), only(rival, best));
            let doubt = match (&wins.first, &losses.first, &split(best, rival).first) {
                (None, _, Some(value)) => Doubt::TwoReadings(value.clone()),
                (Some(ours), Some(theirs), value)
                    if value.is_some() || wins.count == losses.count =>
                {
                    Doubt::Conflict(ours.clone(), theirs.clone())
                }
                _ => continue,
            };
            return Err(Ambiguity {
                setting: C::SETTING,
                choices: [best.to_string(), rival.to_string()],
                doubt,
            });
        }
        let is_needed = all.iter().any(|&rival| only(best, rival).count > 0);
        Ok(is_needed.then_some(best))
    }
}

/// A file whose notation its own values do not settle.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct Ambiguity {
    setting: &'static str,
    choices: [String; 2],
    doubt: Doubt,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Doubt {
    TwoReadings(Box<Sample>),
    /// A value that only the first choice reads, and one that only the second reads.
    Conflict(Box<Sample>, Box<Sample>),
}

impl Ambiguity {
    /// Whether more evidence could settle it, as it cannot where values contradict each other.
    pub(crate) fn is_open(&self) -> bool {
        matches!(self.doubt, Doubt::TwoReadings(_))
    }

    /// The key that would settle it.
    pub fn setting(&self) -> &'static str {
        self.setting
    }
}

impl fmt::Display for Ambiguity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let setting = self.setting;
        let [first, second] = &self.choices;
        match &self.doubt {
            Doubt::TwoReadings(value) => {
                write!(
                    f,
                    "{value} can be read in two ways, and no other value says which"
                )?;
            }
            Doubt::Conflict(ours, theirs) => {
                write!(f, "{ours} and {theirs} are written in different ways")?;
            }
        }
        write!(
            f,
            r#"; set {setting} = "{first}" or {setting} = "{second}" on the source, or on the column"#
        )
    }
}
