//! `query`: read-only SQL, printed as it comes.

use lakewright_engine::{QueryLimits, Rows};

use super::arguments::Format;
use super::context::Context;
use super::terminal::{self, Table};
use crate::rows::{Encoding, RowEncoder, cells, unprintable};

/// A table has to be held whole to line up its columns. The other formats have no limit.
const TABLE_ROWS: usize = 1000;

pub async fn query(
    context: &Context,
    sql: String,
    format: Option<Format>,
    vars: &[(String, String)],
) -> anyhow::Result<()> {
    let engine = context.engine(vars)?;
    let sql = if sql == "-" {
        std::io::read_to_string(std::io::stdin())?
    } else {
        sql
    };
    let rows = engine.query(&sql, &[], QueryLimits::default()).await?;
    match format.unwrap_or(if context.json {
        Format::Json
    } else {
        Format::Table
    }) {
        Format::Table => print_table(rows).await,
        Format::Csv => stream(rows, Encoding::Csv).await,
        Format::Json => stream(rows, Encoding::Json).await,
    }
}

async fn stream(mut rows: Rows, encoding: Encoding) -> anyhow::Result<()> {
    let mut encoder = RowEncoder::new(encoding, &rows.schema());
    let mut out = Vec::new();
    encoder.begin(&mut out).map_err(unprintable)?;
    while let Some(batch) = rows.next().await? {
        encoder.rows(&batch, &mut out).map_err(unprintable)?;
        if terminal::write(&out)?.is_break() {
            return Ok(());
        }
        out.clear();
    }
    encoder.end(&mut out);
    if encoding == Encoding::Json {
        out.push(b'\n');
    }
    Ok(terminal::write(&out).map(drop)?)
}

async fn print_table(mut rows: Rows) -> anyhow::Result<()> {
    let mut all = Vec::new();
    while all.len() <= TABLE_ROWS
        && let Some(batch) = rows.next().await?
    {
        let wanted = batch.num_rows().min(TABLE_ROWS + 1 - all.len());
        all.extend(cells(&batch.slice(0, wanted)).map_err(unprintable)?);
    }
    let footer = match all.len() {
        more if more > TABLE_ROWS => {
            format!("(the first {TABLE_ROWS} rows; --format csv or json gives them all)")
        }
        rows => format!("({})", terminal::count(rows as u64, "row")),
    };

    let schema = rows.schema();
    let columns = schema.fields().iter();
    let mut table = Table::with_columns(
        columns.map(|field| (field.name().as_str(), field.data_type().is_numeric())),
    );
    for row in all.into_iter().take(TABLE_ROWS) {
        table.row(
            row.into_iter()
                .map(|cell| cell.unwrap_or_else(|| "NULL".to_owned())),
        );
    }
    Ok(terminal::print(&format!(
        "{}\n{footer}",
        table.text_with_headings()
    ))?)
}
