//! Bars and lines: one mark for each row.

use arrow::datatypes::DataType;
use lakewright_engine::Error;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Axis;
use super::drawing::{Canvas, Drawing, Drawn, Hotspot, WIDTH, sorted};
use crate::dashboard::grid::Head;
use crate::dashboard::wording::{Counted, Readable, shortened};

const HEIGHT: u32 = 560;
/// More marks than this are too narrow to see or to point at.
const MAX_COLUMNS: usize = 400;
const MAX_DOTS: usize = 60;
const MAX_RANKED: usize = 20;

type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;

struct Mark {
    label: String,
    x: f64,
    y: f64,
}

/// Marks in the order of `x`, which for names is their place in the alphabet.
struct Series {
    marks: Vec<Mark>,
    x_type: DataType,
    left_out: usize,
}

impl Series {
    fn read(rows: &Head) -> Result<Option<Self>, Error> {
        let x_type = rows.data_type(0).clone();
        let mut series = Self {
            marks: Vec::new(),
            x_type,
            left_out: 0,
        };
        let xs = if series.has_scale() {
            rows.numbers(0)?
        } else {
            vec![Some(0.0); rows.rows()]
        };
        for ((label, x), y) in rows.texts(0)?.into_iter().zip(xs).zip(rows.numbers(1)?) {
            match x.zip(y) {
                Some((x, y)) => series.marks.push(Mark {
                    label: label.unwrap_or("(null)".into()),
                    x,
                    y,
                }),
                None => series.left_out += 1,
            }
        }
        series
            .marks
            .sort_by(|a, b| a.x.total_cmp(&b.x).then(a.label.cmp(&b.label)));
        if !series.has_scale() {
            series
                .marks
                .iter_mut()
                .zip(0..)
                .for_each(|(mark, place)| mark.x = f64::from(place));
        }
        Ok((!series.marks.is_empty()).then_some(series))
    }

    fn has_scale(&self) -> bool {
        self.x_type.is_numeric() || self.x_type.is_temporal()
    }

    fn span(&self) -> f64 {
        self.marks[self.marks.len() - 1].x - self.marks[0].x
    }

    /// The least distance between two marks.
    fn gap(&self) -> f64 {
        let gaps = self.marks.windows(2).map(|pair| pair[1].x - pair[0].x);
        let lone = if self.x_type.is_temporal() {
            86_400.0
        } else {
            1.0
        };
        gaps.filter(|gap| *gap > 0.0)
            .reduce(f64::min)
            .unwrap_or(lone)
    }

    /// The marks, split where far more is missing than usual: a line across would make up values.
    fn stretches(&self) -> impl Iterator<Item = &[Mark]> {
        let gaps = self.marks.windows(2).map(|pair| pair[1].x - pair[0].x);
        let gaps = sorted(gaps.filter(|gap| *gap > 0.0));
        let usual = gaps.get(gaps.len() / 2).copied().unwrap_or_default();
        self.marks.chunk_by(move |a, b| b.x - a.x <= 10.0 * usual)
    }

    fn plot<'a, 'b>(&self, canvas: &'a Canvas<'b>) -> Drawn<Plot<'a, 'b>> {
        let start = self.marks[0].x - self.gap() / 2.0;
        let range = start..start + self.span() + self.gap();
        let x_axis = match &self.x_type {
            DataType::Date32 => Axis::times(range, true),
            time if time.is_temporal() => Axis::times(range, false),
            number if number.is_numeric() => Axis::numbers(range, number.is_integer()),
            _ => {
                let some = self.marks.iter().step_by(self.marks.len().div_ceil(5));
                Axis::labelled(
                    range,
                    some.map(|mark| (mark.x, shortened(&mark.label, 10)))
                        .collect(),
                )
            }
        };
        let mut plot = ChartBuilder::on(canvas)
            .margin_top(20)
            .margin_right(40)
            .x_label_area_size(56)
            .y_label_area_size(104)
            .build_cartesian_2d(x_axis, Axis::amounts(self.marks.iter().map(|mark| mark.y)))?;
        plot.configure_mesh()
            .disable_x_mesh()
            .axis_style(TRANSPARENT)
            .bold_line_style(BLACK)
            .set_all_tick_mark_size(8)
            .draw()?;
        Ok(plot)
    }

    /// For each mark, the strip of the plot that is nearer to it than to its neighbours.
    fn hotspots(&self, plot: &Plot) -> Vec<Hotspot> {
        let (across, up) = (plot.x_range(), plot.y_range());
        let border = |next: usize| match next {
            0 => across.start,
            _ if next == self.marks.len() => across.end,
            _ => self.marks[next - 1].x.midpoint(self.marks[next].x),
        };
        let marks = self
            .marks
            .iter()
            .enumerate()
            .filter(|_| self.marks.len() <= MAX_COLUMNS);
        let hotspot = |(index, mark): (usize, &Mark)| {
            let from = plot.backend_coord(&(border(index), up.end));
            let to = plot.backend_coord(&(border(index + 1), up.start));
            Hotspot::between(from, to, &mark.label, mark.y)
        };
        marks.map(hotspot).collect()
    }

    fn annotated(&self, mut drawing: Drawing) -> Option<Drawing> {
        if self.left_out > 0 {
            drawing.notes.push(format!(
                "Left out for lack of a value: {}.",
                self.left_out.counted("row")
            ));
        }
        Some(drawing)
    }
}

pub fn line(rows: &Head) -> Result<Option<Drawing>, Error> {
    let Some(series) = Series::read(rows)? else {
        return Ok(None);
    };
    let drawing = Drawing::paint("line", HEIGHT, |canvas| {
        let mut plot = series.plot(canvas)?;
        for stretch in series.stretches() {
            let points = stretch.iter().map(|mark| (mark.x, mark.y));
            plot.draw_series(LineSeries::new(points.clone(), BLACK.stroke_width(4)))?;
            if series.marks.len() <= MAX_DOTS || stretch.len() == 1 {
                plot.draw_series(points.map(|point| Circle::new(point, 6, BLACK.filled())))?;
            }
        }
        Ok(series.hotspots(&plot))
    })?;
    Ok(series.annotated(drawing))
}

/// Hours, years and days stand side by side on their scale. Names and ids are ranked.
pub fn bars(rows: &Head) -> Result<Option<Drawing>, Error> {
    let Some(series) = Series::read(rows)? else {
        return Ok(None);
    };
    let gap = series.gap();
    let drawing = if series.has_scale() && series.span() / gap <= MAX_COLUMNS as f64 {
        Drawing::paint("bars", HEIGHT, |canvas| {
            let mut plot = series.plot(canvas)?;
            let corners = |mark: &Mark| [(mark.x - 0.4 * gap, 0.0), (mark.x + 0.4 * gap, mark.y)];
            plot.draw_series(
                series
                    .marks
                    .iter()
                    .map(|mark| Rectangle::new(corners(mark), BLACK.filled())),
            )?;
            Ok(series.hotspots(&plot))
        })?
    } else {
        ranking(series.marks.iter().collect())?
    };
    Ok(series.annotated(drawing))
}

fn ranking(mut marks: Vec<&Mark>) -> Result<Drawing, Error> {
    let total = marks.len();
    marks.sort_by(|a, b| b.y.total_cmp(&a.y));
    marks.truncate(MAX_RANKED);
    let labels: Vec<_> = marks
        .iter()
        .map(|mark| shortened(&mark.label, 22))
        .collect();
    let label_width = labels
        .iter()
        .map(|label| 16 * label.chars().count() as u32 + 30)
        .max();
    let rows = marks.len() as f64;
    let row_height = (HEIGHT / marks.len() as u32).clamp(38, 72);

    let mut drawing = Drawing::paint("bars", row_height * marks.len() as u32, |canvas| {
        let middle = |rank: usize| rows - rank as f64 - 0.5;
        let names = labels
            .into_iter()
            .enumerate()
            .map(|(rank, label)| (middle(rank), label));
        let mut plot = ChartBuilder::on(canvas)
            .margin_right(130)
            .y_label_area_size(label_width.unwrap_or_default())
            .build_cartesian_2d(
                Axis::amounts(marks.iter().map(|mark| mark.y)),
                Axis::labelled(0.0..rows, names.collect()),
            )?;
        plot.configure_mesh()
            .disable_mesh()
            .axis_style(TRANSPARENT)
            .set_all_tick_mark_size(8)
            .draw()?;

        let beside = TextStyle::from(("sans-serif", 24)).pos(Pos::new(HPos::Left, VPos::Center));
        let mut hotspots = Vec::new();
        for (rank, mark) in marks.iter().enumerate() {
            let at = middle(rank);
            plot.draw_series([Rectangle::new(
                [(0.0, at - 0.34), (mark.y, at + 0.34)],
                BLACK.filled(),
            )])?;
            let (end, y) = plot.backend_coord(&(mark.y.max(0.0), at));
            canvas.draw_text(&mark.y.readable(), &beside, (end + 12, y))?;
            let half = row_height as i32 / 2;
            hotspots.push(Hotspot::between(
                (0, y - half),
                (WIDTH as i32, y + half),
                &mark.label,
                mark.y,
            ));
        }
        Ok(hotspots)
    })?;
    if total > MAX_RANKED {
        drawing
            .notes
            .push(format!("The highest {MAX_RANKED} of {}.", total.readable()));
    }
    Ok(drawing)
}
