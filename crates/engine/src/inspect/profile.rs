//! What a table holds, column by column.
//!
//! Every figure is exact, and memory does not grow with the table. DataFusion's own quantiles keep
//! every value, so a numeric column is instead streamed as sorted counts, which can spill.

use std::time::Instant;

use arrow::{
    array::{Array, AsArray, RecordBatch},
    datatypes::{DataType, Field, Float64Type, Int64Type},
    util::display::array_value_to_string,
};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::catalog::type_name;
use super::query::{QueryLimits, Reader, Rows};
use crate::Error;

const QUANTILES: [f64; 5] = [0.01, 0.25, 0.5, 0.75, 0.99];
/// A column's least or greatest value may be a whole document.
const MAX_SHOWN_CHARS: usize = 200;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Profile {
    pub table: String,
    pub rows: u64,
    /// Rows that repeat an earlier one in every column that is not lineage.
    pub duplicate_rows: u64,
    pub columns: Vec<ColumnProfile>,
}

/// `mean`, `stddev` and `quantiles` are given for numbers, and for text that holds only numbers.
#[derive(Debug, Clone, Default, PartialEq, Serialize, ToSchema)]
pub struct ColumnProfile {
    pub name: String,
    #[serde(rename = "type")]
    pub data_type: String,
    pub nulls: u64,
    /// Distinct values other than null.
    pub distinct: u64,
    /// A number or text. Structs and arrays have none.
    pub min: Option<Value>,
    pub max: Option<Value>,
    pub mean: Option<f64>,
    /// Of a sample, so one value has none.
    pub stddev: Option<f64>,
    pub quantiles: Option<Quantiles>,
}

/// Interpolated between the two nearest values.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
pub struct Quantiles {
    pub p01: f64,
    pub p25: f64,
    pub p50: f64,
    pub p75: f64,
    pub p99: f64,
}

pub(crate) async fn profile(
    reader: Reader<'_>,
    table: &str,
    limits: QueryLimits,
) -> Result<Profile, Error> {
    let (layer, name) = table.split_once('.').ok_or_else(|| {
        Error::InvalidRequest(format!(
            "name the table with its layer, such as common.{table}"
        ))
    })?;
    let profiler = Profiler {
        reader,
        from: format!("{}.{}", quoted(layer), quoted(name)),
        limits,
        start: Instant::now(),
    };
    let no_rows = profiler
        .query(&format!("SELECT * FROM {} LIMIT 0", profiler.from))
        .await?;
    let schema = no_rows.schema();
    // A host takes its process back only from a query that was read to its end.
    no_rows.collect().await?;
    let fields: Vec<&Field> = schema.fields().iter().map(AsRef::as_ref).collect();
    let rows = profiler.count(&profiler.from).await?;
    let duplicate_rows = rows.saturating_sub(profiler.distinct_rows(&fields).await?);
    let mut columns = Vec::new();
    for field in fields {
        columns.push(profiler.column(field).await?);
    }
    Ok(Profile {
        table: table.to_owned(),
        rows,
        duplicate_rows,
        columns,
    })
}

struct Profiler<'a> {
    reader: Reader<'a>,
    /// The table's name, quoted.
    from: String,
    limits: QueryLimits,
    start: Instant,
}

impl Profiler<'_> {
    async fn query(&self, sql: &str) -> Result<Rows, Error> {
        let limits = QueryLimits {
            time: self
                .limits
                .time
                .map(|time| time.saturating_sub(self.start.elapsed())),
            memory: self.limits.memory,
        };
        self.reader.query(sql, &[], limits).await
    }

    async fn one_row(&self, sql: &str) -> Result<RecordBatch, Error> {
        let batches = self.query(sql).await?.collect().await?;
        let row = batches.into_iter().find(|batch| batch.num_rows() > 0);
        row.ok_or_else(|| Error::Failed(format!("an aggregate of {} gave no row", self.from)))
    }

    async fn count(&self, from: &str) -> Result<u64, Error> {
        let row = self
            .one_row(&format!("SELECT count(*) FROM {from}"))
            .await?;
        Ok(count_at(&row, 0, 0))
    }

    async fn distinct_rows(&self, fields: &[&Field]) -> Result<u64, Error> {
        // Beside a row's file, the date says when it came. In an aggregate, it is part of the key.
        let has_lineage = fields.iter().any(|field| field.name() == "_source_file");
        let is_lineage =
            |name: &str| has_lineage && lakewright_decode::RESERVED_COLUMNS.contains(&name);
        let names = fields
            .iter()
            .map(|field| field.name())
            .filter(|name| !is_lineage(name));
        let columns = names
            .map(|name| quoted(name))
            .collect::<Vec<_>>()
            .join(", ");
        if columns.is_empty() {
            return self.count(&self.from).await;
        }
        self.count(&format!("(SELECT DISTINCT {columns} FROM {})", self.from))
            .await
    }

    async fn column(&self, field: &Field) -> Result<ColumnProfile, Error> {
        let data_type = field.data_type();
        let counts = format!(
            "(SELECT v, count(*) AS n FROM (SELECT {} AS v FROM {}) GROUP BY v)",
            quoted(field.name()),
            self.from
        );
        let is_text = matches!(
            data_type,
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View
        );
        let number = if is_text || data_type.is_numeric() {
            "TRY_CAST(v AS DOUBLE)"
        } else {
            "CAST(NULL AS DOUBLE)"
        };
        // NaN and the infinities have no place in a mean, and in text they are words.
        let is_finite = format!("{number} - {number} = 0");
        let range = if data_type.is_nested() {
            "NULL, NULL AS max"
        } else {
            "min(v), max(v)"
        };
        let summary = self
            .one_row(&format!(
                "SELECT count(v), coalesce(sum(n) FILTER (WHERE v IS NULL), 0) AS nulls, \
                 coalesce(sum(n) FILTER (WHERE v IS NOT NULL), 0) AS present, \
                 coalesce(sum(n) FILTER (WHERE {is_finite}), 0) AS numbers, {range} FROM {counts}"
            ))
            .await?;
        let mut profile = ColumnProfile {
            name: field.name().clone(),
            data_type: type_name(data_type),
            distinct: count_at(&summary, 0, 0),
            nulls: count_at(&summary, 1, 0),
            min: shown(summary.column(4), 0),
            max: shown(summary.column(5), 0),
            ..ColumnProfile::default()
        };
        let (present, numbers) = (count_at(&summary, 2, 0), count_at(&summary, 3, 0));
        if numbers > 0 && (numbers == present || !is_text) {
            let sorted =
                format!("SELECT v, n, {number} AS x FROM {counts} WHERE {is_finite} ORDER BY x, v");
            describe(self.query(&sorted).await?, numbers, &mut profile).await?;
        }
        Ok(profile)
    }
}

/// Reads (value, count, value as a double) in ascending order. Text gets its range from here, so
/// that 9 comes before 10.
async fn describe(mut sorted: Rows, total: u64, profile: &mut ColumnProfile) -> Result<(), Error> {
    let mut distribution = Distribution::new(total);
    while let Some(batch) = sorted.next().await? {
        let Some(last) = batch.num_rows().checked_sub(1) else {
            continue;
        };
        if distribution.seen == 0 {
            profile.min = shown(batch.column(0), 0);
        }
        profile.max = shown(batch.column(0), last);
        let values = batch.column(2).as_primitive::<Float64Type>().values();
        for (row, &value) in values.iter().enumerate() {
            distribution.add(value, count_at(&batch, 1, row));
        }
    }
    if distribution.seen != total {
        return Err(Error::Failed(
            "a run changed the table during its profile; try again".into(),
        ));
    }
    let [p01, p25, p50, p75, p99] = distribution.quantiles;
    profile.mean = Some(distribution.mean);
    profile.stddev = (total > 1).then(|| (distribution.squares / (total - 1) as f64).sqrt());
    profile.quantiles = Some(Quantiles {
        p01,
        p25,
        p50,
        p75,
        p99,
    });
    Ok(())
}

/// Running figures of values that come in ascending order.
struct Distribution {
    /// Where each quantile lies among all the values, counting from zero.
    ranks: [f64; 5],
    quantiles: [f64; 5],
    seen: u64,
    mean: f64,
    /// The sum of squared distances from the mean, by Welford's method.
    squares: f64,
}

impl Distribution {
    fn new(total: u64) -> Self {
        Self {
            ranks: QUANTILES.map(|share| share * (total - 1) as f64),
            quantiles: [0.0; 5],
            seen: 0,
            mean: 0.0,
            squares: 0.0,
        }
    }

    fn add(&mut self, value: f64, count: u64) {
        let places = self.seen..self.seen + count;
        for (quantile, rank) in self.quantiles.iter_mut().zip(self.ranks) {
            if places.contains(&(rank as u64)) {
                *quantile = value;
            } else if places.start == rank.ceil() as u64 {
                *quantile += (value - *quantile) * rank.fract();
            }
        }
        self.seen = places.end;
        let distance = value - self.mean;
        self.mean += distance * (count as f64 / self.seen as f64);
        self.squares += distance * (value - self.mean) * count as f64;
    }
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn count_at(batch: &RecordBatch, column: usize, row: usize) -> u64 {
    batch
        .column(column)
        .as_primitive::<Int64Type>()
        .value(row)
        .unsigned_abs()
}

fn shown(array: &dyn Array, row: usize) -> Option<Value> {
    if array
        .logical_nulls()
        .is_some_and(|nulls| nulls.is_null(row))
    {
        return None;
    }
    let text = array_value_to_string(array, row).ok()?;
    let is_literal = array.data_type().is_numeric() || array.data_type() == &DataType::Boolean;
    let literal = is_literal
        .then(|| serde_json::from_str(&text).ok())
        .flatten();
    Some(
        literal.unwrap_or_else(|| match text.char_indices().nth(MAX_SHOWN_CHARS) {
            Some((end, _)) => format!("{}…", &text[..end]).into(),
            None => text.into(),
        }),
    )
}
