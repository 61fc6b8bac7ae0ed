//! What every kind of chart is drawn on, and what comes of it.

use askama::Template;
use lakewright_engine::Error;
use plotters::coord::Shift;
use plotters::prelude::*;

use crate::dashboard::wording::Readable;

/// About twice the width on screen, since plotters rounds to whole units.
pub(super) const WIDTH: u32 = 1000;

pub(super) type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn<T> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
pub(super) type Pixel = (i32, i32);

#[derive(Default, Template)]
#[template(path = "chart.html")]
pub struct Drawing {
    class: &'static str,
    height: u32,
    svg: String,
    pub(super) hotspots: Vec<Hotspot>,
    pub(super) legend: Vec<Shade>,
    /// What the drawing leaves out.
    pub(super) notes: Vec<String>,
}

/// A region that tells its value to a pointer and to a screen reader.
pub(super) struct Hotspot {
    path: String,
    text: String,
}

pub(super) struct Shade {
    pub(super) colour: String,
    pub(super) text: String,
}

impl Hotspot {
    pub(super) fn new(rings: &[Vec<Pixel>], label: &str, value: Option<f64>) -> Self {
        let mut path = String::new();
        for ring in rings {
            let corners: Vec<_> = ring.iter().map(|(x, y)| format!("{x} {y}")).collect();
            path += &format!("M{}Z", corners.join(" "));
        }
        let value = value.map_or("no value".into(), |value| value.readable());
        Self {
            path,
            text: format!("{label}: {value}"),
        }
    }

    pub(super) fn between(
        (left, top): Pixel,
        (right, bottom): Pixel,
        label: &str,
        value: f64,
    ) -> Self {
        let corners = vec![(left, top), (right, top), (right, bottom), (left, bottom)];
        Self::new(&[corners], label, Some(value))
    }
}

impl Drawing {
    pub(super) fn paint(
        class: &'static str,
        height: u32,
        painter: impl FnOnce(&Canvas) -> Drawn<Vec<Hotspot>>,
    ) -> Result<Self, Error> {
        let mut svg = String::new();
        // The backend closes the document when it is dropped.
        let hotspots =
            painter(&SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area());
        let hotspots = hotspots.map_err(|error| Error::Failed(error.to_string()))?;
        Ok(Self {
            class,
            height,
            svg,
            hotspots,
            ..Self::default()
        })
    }
}

pub(super) fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}
