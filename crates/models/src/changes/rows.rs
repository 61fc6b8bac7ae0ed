//! A few columns of some rows, in memory. There may be no column, and then all that counts is whether there is a row.

use arrow::array::{Array, ArrayRef, UInt32Array, new_empty_array, new_null_array};
use arrow::compute::{cast, concat, take};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use foldhash::{HashSet, HashSetExt};

use super::keys::encode;

type Result<T> = std::result::Result<T, ArrowError>;

#[derive(Clone)]
pub(super) struct Rows {
    pub columns: Vec<ArrayRef>,
    pub count: usize,
}

impl Rows {
    pub fn nulls(types: &[DataType], count: usize) -> Self {
        let columns = types.iter().map(|of| new_null_array(of, count)).collect();
        Self { columns, count }
    }

    /// Each row of `parts` once.
    pub fn distinct(types: &[DataType], parts: &[Self]) -> Result<Self> {
        let count: usize = parts.iter().map(|part| part.count).sum();
        let mut columns = Vec::new();
        for (index, of) in types.iter().enumerate() {
            let pieces = parts.iter().map(|part| cast(&part.columns[index], of));
            let mut pieces = pieces.collect::<Result<Vec<_>>>()?;
            pieces.push(new_empty_array(of));
            let pieces: Vec<&dyn Array> = pieces.iter().map(AsRef::as_ref).collect();
            columns.push(concat(&pieces)?);
        }
        if columns.is_empty() {
            return Ok(Self::nulls(&[], count.min(1)));
        }
        let (encoded, mut seen) = (encode(&columns)?, HashSet::with_capacity(count));
        let firsts = (0..count).filter(|row| seen.insert(encoded.row(*row).data()));
        Self { columns, count }.take(firsts.map(|row| Some(row as u32)))
    }

    /// None stands for a row of nulls.
    pub fn take(&self, rows: impl IntoIterator<Item = Option<u32>>) -> Result<Self> {
        let rows = UInt32Array::from_iter(rows);
        let columns = self.columns.iter().map(|column| take(column, &rows, None));
        Ok(Self {
            columns: columns.collect::<Result<_>>()?,
            count: rows.len(),
        })
    }

    pub fn select(&self, columns: impl IntoIterator<Item = usize>) -> Self {
        let column = |index: usize| self.columns[index].clone();
        Self {
            columns: columns.into_iter().map(column).collect(),
            count: self.count,
        }
    }
}
