//! Points and shaded areas on a plain ground: the data is its own map, so no tiles are fetched.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use lakewright_engine::Error;
use plotters::prelude::*;
use serde::Deserialize;

use super::drawing::{Drawing, Hotspot, Pixel, Shade, WIDTH, sorted};
use crate::dashboard::grid::Head;
use crate::dashboard::wording::{Counted, Readable};

const MAX_HEIGHT: f64 = 800.0;
const MARGIN: f64 = 10.0;
/// Points within a square this wide are drawn as one, which bounds the size of the page.
const CELL: i32 = 6;
/// Darker is higher, also without colour vision, and each shows on a light and on a dark ground.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0xf3, 0xd0, 0x62),
    RGBColor(0xf0, 0x9e, 0x54),
    RGBColor(0xde, 0x68, 0x5c),
    RGBColor(0xb0, 0x42, 0x80),
    RGBColor(0x6c, 0x3c, 0xb4),
];
const NO_VALUE: RGBColor = RGBColor(0x9a, 0xa5, 0xad);

/// Longitude, then latitude, as in GeoJSON.
type Place = (f64, f64);

fn is_on_earth((longitude, latitude): &Place) -> bool {
    longitude.abs() <= 180.0 && latitude.abs() <= 90.0
}

/// Equirectangular, and true to scale at the middle latitude: enough for a city or a country.
struct Projection {
    centre: Place,
    units_per_degree: (f64, f64),
    height: u32,
}

impl Projection {
    fn fitting(places: impl Iterator<Item = Place>) -> Option<Self> {
        let ((west, south), (east, north)) =
            places
                .map(|place| (place, place))
                .reduce(|(low, high), ((x, y), _)| {
                    ((x.min(low.0), y.min(low.1)), (x.max(high.0), y.max(high.1)))
                })?;
        let centre = (west.midpoint(east), south.midpoint(north));
        let narrowing = centre.1.to_radians().cos();
        let (across, up) = (
            ((east - west) * narrowing).max(1e-6),
            (north - south).max(1e-6),
        );
        let scale =
            ((f64::from(WIDTH) - 2.0 * MARGIN) / across).min((MAX_HEIGHT - 2.0 * MARGIN) / up);
        let height = (up * scale + 2.0 * MARGIN).max(MAX_HEIGHT / 2.0) as u32;
        Some(Self {
            centre,
            units_per_degree: (scale * narrowing, scale),
            height,
        })
    }

    fn pixel(&self, (longitude, latitude): Place) -> Pixel {
        let x = f64::from(WIDTH) / 2.0 + (longitude - self.centre.0) * self.units_per_degree.0;
        let y = f64::from(self.height) / 2.0 - (latitude - self.centre.1) * self.units_per_degree.1;
        (x.round() as i32, y.round() as i32)
    }
}

/// Classes with about as many values each, so that a few huge ones do not wash out the rest.
struct Shading {
    /// The lowest value of each class.
    floors: Vec<f64>,
}

impl Shading {
    fn of(values: impl Iterator<Item = f64>) -> Self {
        let values = sorted(values);
        let floors =
            (0..COLOURS.len()).filter_map(|class| values.get(class * values.len() / COLOURS.len()));
        let mut floors: Vec<f64> = floors.copied().collect();
        floors.dedup();
        Self { floors }
    }

    fn colour(&self, value: Option<f64>) -> RGBColor {
        let Some(value) = value else { return NO_VALUE };
        let class = self
            .floors
            .partition_point(|floor| *floor <= value)
            .saturating_sub(1);
        COLOURS[class * (COLOURS.len() - 1) / (self.floors.len().max(2) - 1)]
    }

    fn legend(&self, has_nulls: bool) -> Vec<Shade> {
        let classes = self
            .floors
            .iter()
            .map(|floor| Some(*floor))
            .chain(has_nulls.then_some(None));
        let shade = |floor: Option<f64>| {
            let RGBColor(red, green, blue) = self.colour(floor);
            let text = floor.map_or("no value".into(), |floor| format!("≥ {}", floor.readable()));
            Shade {
                colour: format!("#{red:02x}{green:02x}{blue:02x}"),
                text,
            }
        };
        classes.map(shade).collect()
    }
}

/// Where nearly all coordinates lie, with as much again on each side. One mistyped place in the
/// ocean would otherwise shrink the city to a dot.
fn neighbourhood(coordinates: impl Iterator<Item = f64>) -> RangeInclusive<f64> {
    let values = sorted(coordinates);
    let tail = values.len() / 100;
    match &values[tail..values.len() - tail] {
        [low, .., high] => low - (high - low)..=high + (high - low),
        _ => f64::MIN..=f64::MAX,
    }
}

pub fn points(rows: &Head, has_values: bool) -> Result<Option<Drawing>, Error> {
    let values = if has_values {
        rows.numbers(2)?
    } else {
        vec![None; rows.rows()]
    };
    let places = rows
        .numbers(1)?
        .into_iter()
        .zip(rows.numbers(0)?)
        .map(|(x, y)| x.zip(y).filter(is_on_earth));
    let mut points: Vec<_> = places
        .zip(values)
        .filter_map(|(place, value)| Some((place?, value)))
        .collect();
    let longitudes = neighbourhood(points.iter().map(|(place, _)| place.0));
    let latitudes = neighbourhood(points.iter().map(|(place, _)| place.1));
    points.retain(|(place, _)| longitudes.contains(&place.0) && latitudes.contains(&place.1));
    let Some(projection) = Projection::fitting(points.iter().map(|(place, _)| *place)) else {
        return Ok(None);
    };

    let mut cells: BTreeMap<Pixel, (Pixel, Vec<f64>)> = BTreeMap::new();
    for (place, value) in &points {
        let (x, y) = projection.pixel(*place);
        cells
            .entry((x / CELL, y / CELL))
            .or_insert(((x, y), Vec::new()))
            .1
            .extend(value);
    }
    let shading = Shading::of(points.iter().filter_map(|(_, value)| *value));
    let has_nulls = has_values && cells.values().any(|(_, values)| values.is_empty());
    let is_merged = has_values && cells.len() < points.len();
    let radius = if cells.len() > 500 { 4 } else { 8 };
    let mut drawing = Drawing::paint(
        if has_values { "map" } else { "map plain" },
        projection.height,
        |canvas| {
            for (pixel, values) in cells.into_values() {
                let median = sorted(values.iter().copied())
                    .get(values.len() / 2)
                    .copied();
                canvas.draw(&Circle::new(
                    pixel,
                    radius,
                    shading.colour(median).mix(0.9).filled(),
                ))?;
            }
            Ok(Vec::new())
        },
    )?;
    drawing.legend = shading.legend(has_nulls);
    drawing
        .notes
        .extend(is_merged.then(|| "Points that overlap show their median.".into()));
    drawing.notes.extend(left_out(
        rows.rows() - points.len(),
        "with no place, or far from the rest",
    ));
    Ok(Some(drawing))
}

#[derive(Deserialize)]
#[serde(tag = "type")]
enum Geometry {
    Polygon {
        coordinates: Vec<Vec<Vec<f64>>>,
    },
    MultiPolygon {
        coordinates: Vec<Vec<Vec<Vec<f64>>>>,
    },
}

/// Outlines and holes alike: the even-odd fill rule tells them apart.
fn rings_of(geojson: &str) -> Option<Vec<Vec<Place>>> {
    let rings = match serde_json::from_str(geojson).ok()? {
        Geometry::Polygon { coordinates } => coordinates,
        Geometry::MultiPolygon { coordinates } => coordinates.concat(),
    };
    let place =
        |position: &Vec<f64>| Some((*position.first()?, *position.get(1)?)).filter(is_on_earth);
    let rings = rings.iter().filter(|ring| !ring.is_empty());
    rings.map(|ring| ring.iter().map(place).collect()).collect()
}

pub fn areas(rows: &Head) -> Result<Option<Drawing>, Error> {
    let fields = rows
        .texts(0)?
        .into_iter()
        .zip(rows.texts(1)?)
        .zip(rows.numbers(2)?);
    let areas: Vec<_> = fields
        .filter_map(|((geometry, label), value)| {
            Some((rings_of(&geometry?)?, label.unwrap_or_default(), value))
        })
        .collect();
    let places = areas
        .iter()
        .flat_map(|(rings, ..)| rings.iter().flatten().copied());
    let Some(projection) = Projection::fitting(places) else {
        return Ok(None);
    };

    let shading = Shading::of(areas.iter().filter_map(|(.., value)| *value));
    let mut drawing = Drawing::paint("map", projection.height, |canvas| {
        let mut hotspots = Vec::new();
        for (rings, label, value) in &areas {
            let mut rings: Vec<Vec<Pixel>> = rings
                .iter()
                .map(|ring| ring.iter().map(|place| projection.pixel(*place)).collect())
                .collect();
            rings.iter_mut().for_each(Vec::dedup);
            // A polygon has one path, so go from ring to ring and back by lines that enclose nothing.
            let path = rings
                .iter()
                .flat_map(|ring| ring.iter().chain([&ring[0], &rings[0][0]]));
            canvas.draw(&Polygon::new(
                path.copied().collect::<Vec<_>>(),
                shading.colour(*value),
            ))?;
            hotspots.push(Hotspot::new(&rings, label, *value));
        }
        Ok(hotspots)
    })?;
    drawing.legend = shading.legend(areas.iter().any(|(.., value)| value.is_none()));
    drawing.notes.extend(left_out(
        rows.rows() - areas.len(),
        "with no GeoJSON polygon",
    ));
    Ok(Some(drawing))
}

fn left_out(rows: usize, why: &str) -> Option<String> {
    (rows > 0).then(|| format!("Left out: {} {why}.", rows.counted("row")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_stray_point_does_not_set_the_frame() {
        let city = (0..200).map(|step| 48.8 + f64::from(step) / 1000.0);
        let frame = neighbourhood(city.chain([0.0]));
        assert!(frame.contains(&48.8) && frame.contains(&48.999) && !frame.contains(&0.0));
    }

    #[test]
    fn only_polygons_on_the_earth_are_areas() {
        let polygon = |corners| {
            rings_of(&format!(
                r#"{{"coordinates": [{corners}], "type": "Polygon"}}"#
            ))
        };
        assert_eq!(
            polygon("[[1, 2, 30], [3, 4]]"),
            Some(vec![vec![(1.0, 2.0), (3.0, 4.0)]])
        );
        assert_eq!(polygon("[[500000, 4649776]]"), None);
        assert_eq!(polygon("[[1]]"), None);
        assert_eq!(
            rings_of(r#"{"type": "Point", "coordinates": [1, 2]}"#),
            None
        );
    }

    #[test]
    fn few_distinct_values_use_both_ends_of_the_scale() {
        let shading = Shading::of([0.0, 0.0, 0.0, 7.0, 7.0].into_iter());
        assert_eq!(shading.colour(Some(0.0)), COLOURS[0]);
        assert_eq!(shading.colour(Some(7.0)), COLOURS[4]);
    }
}
