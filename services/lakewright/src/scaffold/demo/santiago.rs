//! One snapshot of Inside Airbnb's summary files.

use chrono::NaiveDate;

use super::city::City;
use super::random::Random;
use super::sheet::{File, Sheet};

const SANTIAGO: City = City {
    snapshot: NaiveDate::from_ymd_opt(2024, 12, 27).unwrap(),
    districts: &[
        ("Santiago", -33.447, -70.655, 820, 37_000.0),
        ("Providencia", -33.431, -70.612, 480, 54_000.0),
        ("Las Condes", -33.409, -70.567, 420, 72_000.0),
        ("Ñuñoa", -33.457, -70.600, 250, 43_000.0),
        ("Lo Barnechea", -33.355, -70.515, 110, 150_000.0),
        ("Estación Central", -33.459, -70.699, 120, 32_000.0),
        ("Recoleta", -33.412, -70.641, 105, 36_000.0),
        ("Vitacura", -33.388, -70.578, 80, 98_000.0),
        ("La Florida", -33.523, -70.586, 60, 41_000.0),
        ("San Miguel", -33.497, -70.651, 55, 35_000.0),
        ("Maipú", -33.510, -70.757, 30, 38_000.0),
        ("La Reina", -33.445, -70.545, 25, 58_000.0),
    ],
    spread: 0.009,
    titles: &[
        "Depto luminoso en {}",
        "Estudio a pasos del metro, {}",
        "\"El Mirador\": vista a la cordillera",
        "Acogedor y central\nWifi, piscina y estacionamiento",
        "Habitación tranquila en {} ★",
    ],
    people: &[
        "Camila",
        "Matías",
        "Francisca",
        "José",
        "Valentina",
        "Andrés",
        "Ignacia",
        "",
    ],
};

pub fn files(random: &mut Random) -> Vec<File> {
    let mut listings = SANTIAGO.listings(random);
    let reviews = SANTIAGO.reviews_summary("reviews", &listings);

    // Some were delisted between the scrape of the reviews and that of the listings.
    listings.retain(|_| random.chance(0.997));
    let mut scraped_twice = Vec::new();
    for listing in &mut listings {
        match random.int(0..=499) {
            0 => listing.latitude = f64::NAN,
            1 => (listing.latitude, listing.longitude) = (-33.046, -71.62),
            2 => listing.price = Some(99_999_999.0),
            // In dollars, by mistake.
            3 => listing.price = Some(45.0),
            4 => listing.name.clear(),
            5 => scraped_twice.push(listing.clone()),
            _ => {}
        }
    }
    listings.extend(scraped_twice);

    let mut neighbourhoods = Sheet::new("neighbourhood_group,neighbourhood", ',');
    for (name, ..) in SANTIAGO.districts {
        neighbourhoods.row(&[&"", name]);
    }
    vec![
        SANTIAGO.listings_summary("listings", &listings),
        neighbourhoods.save(SANTIAGO.path("neighbourhoods", "neighbourhoods.csv")),
        reviews,
    ]
}
