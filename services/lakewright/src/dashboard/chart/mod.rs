//! Charts and maps, drawn by plotters as SVG. Plotters escapes every label; the style sheet
//! colours everything but the maps' shades, so that one drawing suits light and dark.

mod axis;
mod drawing;
mod map;
mod series;

use lakewright_engine::Error;
use lakewright_project::ChartKind;

pub use drawing::Drawing;

use super::grid::Head;
use super::wording::Readable;

pub const MAX_ROWS: usize = 100_000;

/// What is drawn, in the names of its columns.
pub fn subject(kind: &ChartKind) -> String {
    match kind {
        ChartKind::Bar { x, y } | ChartKind::Line { x, y } => format!("{y} by {x}"),
        ChartKind::Points { value, .. } => {
            format!("{} by place", value.as_deref().unwrap_or("rows"))
        }
        ChartKind::Areas { label, value, .. } => format!("{value} by {label}"),
    }
}

/// `rows` has the columns of [`lakewright_project::Chart::columns`], in that order.
pub fn draw(kind: &ChartKind, rows: &Head) -> Result<Option<Drawing>, Error> {
    let mut drawing = match kind {
        ChartKind::Bar { .. } => series::bars(rows)?,
        ChartKind::Line { .. } => series::line(rows)?,
        ChartKind::Points { value, .. } => map::points(rows, value.is_some())?,
        ChartKind::Areas { .. } => map::areas(rows)?,
    };
    if let Some(drawing) = drawing.as_mut().filter(|_| rows.has_more) {
        drawing.notes.push(format!(
            "Only {} of the rows were read.",
            MAX_ROWS.readable()
        ));
    }
    Ok(drawing)
}
