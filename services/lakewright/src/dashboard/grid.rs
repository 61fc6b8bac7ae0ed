//! Query results as text for a page. Spelling them here keeps 64-bit ids exact, as JavaScript would not.

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{DataType, Float64Type};
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use askama::Template;
use lakewright_engine::{Error, Rows};

use super::wording::shortened;

const CELL_CHARACTERS: usize = 200;
/// A page shows fewer rows where they are so long.
const HEAD_BYTES: usize = 32 << 20;

/// The first rows of a result, by column.
pub struct Head {
    batch: RecordBatch,
    pub has_more: bool,
}

impl Head {
    pub async fn of(mut rows: Rows, limit: usize) -> Result<Self, Error> {
        let (mut batches, mut wanted, mut has_more) = (Vec::new(), limit, false);
        let mut bytes = 0;
        while !has_more && let Some(batch) = rows.next().await? {
            if bytes > HEAD_BYTES {
                wanted = 0;
            }
            for column in batch.columns() {
                bytes += column.to_data().get_slice_memory_size().map_err(failed)?;
            }
            has_more = batch.num_rows() > wanted;
            let taken = batch.num_rows().min(wanted);
            batches.push(batch.slice(0, taken));
            wanted -= taken;
        }
        let batch = concat_batches(&rows.schema(), &batches).map_err(failed)?;
        Ok(Self { batch, has_more })
    }

    pub fn rows(&self) -> usize {
        self.batch.num_rows()
    }

    pub fn data_type(&self, column: usize) -> &DataType {
        self.batch.column(column).data_type()
    }

    pub fn texts(&self, column: usize) -> Result<Vec<Option<String>>, Error> {
        let array = self.batch.column(column);
        let formatter = ArrayFormatter::try_new(array, &FormatOptions::new().with_null("null"));
        let (formatter, nulls) = (formatter.map_err(failed)?, array.logical_nulls());
        let text = |row| match &nulls {
            Some(nulls) if nulls.is_null(row) => Ok(None),
            _ => formatter
                .value(row)
                .try_to_string()
                .map(Some)
                .map_err(failed),
        };
        (0..array.len()).map(text).collect()
    }

    /// Dates and times are given as seconds since 1970. What could not be drawn is `None`.
    pub fn numbers(&self, column: usize) -> Result<Vec<Option<f64>>, Error> {
        let mut array = self.batch.column(column).clone();
        if array.data_type().is_temporal() {
            let seconds = DataType::Timestamp(arrow::datatypes::TimeUnit::Second, None);
            array = cast(&array, &seconds).map_err(failed)?;
        }
        let array = cast(&array, &DataType::Float64).map_err(failed)?;
        let numbers = array.as_primitive::<Float64Type>().iter();
        Ok(numbers
            .map(|number| number.filter(|number| number.abs() < 1e100))
            .collect())
    }
}

fn failed(error: ArrowError) -> Error {
    Error::Failed(error.to_string())
}

#[derive(Template)]
#[template(path = "grid.html")]
pub struct Grid {
    columns: Vec<GridColumn>,
    pub rows: usize,
    pub has_more: bool,
}

struct GridColumn {
    name: String,
    class: &'static str,
    cells: Vec<Option<String>>,
}

impl Grid {
    pub async fn of(rows: Rows, limit: usize) -> Result<Self, Error> {
        let head = Head::of(rows, limit).await?;
        let mut columns = Vec::new();
        for (index, field) in head.batch.schema().fields().iter().enumerate() {
            let cells = head.texts(index)?.into_iter();
            columns.push(GridColumn {
                name: field.name().clone(),
                class: if field.data_type().is_numeric() {
                    "number"
                } else {
                    ""
                },
                cells: cells
                    .map(|cell| Some(shortened(&cell?, CELL_CHARACTERS)))
                    .collect(),
            });
        }
        Ok(Self {
            columns,
            rows: head.rows(),
            has_more: head.has_more,
        })
    }
}

pub fn quoted(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}
