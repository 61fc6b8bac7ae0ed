//! One snapshot of Inside Airbnb's detailed files, with fewer columns and a shorter calendar.

use std::f64::consts::TAU;

use chrono::{Datelike, NaiveDate, Weekday};
use serde_json::json;

use super::city::{City, District, Listing, cell};
use super::random::Random;
use super::sheet::{File, Sheet};

const PARIS: City = City {
    snapshot: NaiveDate::from_ymd_opt(2023, 12, 12).unwrap(),
    districts: &[
        ("Louvre", 48.8626, 2.3363, 14, 235.0),
        ("Bourse", 48.8683, 2.3428, 18, 190.0),
        ("Temple", 48.8629, 2.3600, 25, 185.0),
        ("Hôtel-de-Ville", 48.8543, 2.3576, 20, 200.0),
        ("Panthéon", 48.8444, 2.3507, 19, 165.0),
        ("Luxembourg", 48.8491, 2.3329, 17, 225.0),
        ("Palais-Bourbon", 48.8562, 2.3122, 16, 240.0),
        ("Élysée", 48.8727, 2.3126, 17, 270.0),
        ("Opéra", 48.8772, 2.3375, 26, 160.0),
        ("Entrepôt", 48.8761, 2.3607, 38, 135.0),
        ("Popincourt", 48.8591, 2.3801, 50, 120.0),
        ("Reuilly", 48.8400, 2.3950, 23, 115.0),
        ("Gobelins", 48.8284, 2.3623, 18, 105.0),
        ("Observatoire", 48.8292, 2.3265, 21, 115.0),
        ("Vaugirard", 48.8401, 2.2928, 42, 135.0),
        ("Passy", 48.8604, 2.2720, 33, 210.0),
        ("Batignolles-Monceau", 48.8873, 2.3068, 37, 140.0),
        ("Buttes-Montmartre", 48.8926, 2.3482, 60, 110.0),
        ("Buttes-Chaumont", 48.8871, 2.3848, 31, 95.0),
        ("Ménilmontant", 48.8635, 2.4012, 32, 92.0),
    ],
    spread: 0.003,
    titles: &[
        "Studio in {} · ★4.8",
        "Bright flat, {}",
        "\"Le Nid\", under the roofs",
    ],
    people: &[
        "Camille",
        "Léa",
        "Hugo",
        "Inès",
        "François",
        "Maëlle",
        "Karim",
        "Chloé",
        "Yann",
    ],
};

/// The earlier a sentence, the more listings use it.
const SENTENCES: [&str; 10] = [
    "Charming apartment in the heart of Paris.",
    "Fully equipped kitchen, double bedroom and bathroom with shower.",
    "Five minutes from the metro station, close to restaurants and shops.",
    "<b>The space</b><br />Bright living room over a quiet courtyard.",
    "Appartement calme et lumineux, entièrement rénové.",
    "Perfect for a couple: the apartment is quiet and comfortable.",
    "Typical Haussmann building, fourth floor with elevator.",
    "Walking distance from the Seine, museums and the market.",
    "<b>Guest access</b><br />Sheets, towels and coffee are provided.",
    "Small balcony with a view over the roofs of Paris.",
];
const COMMENTS: [&str; 4] = [
    "Great location, and a very kind host.",
    "Très bon séjour.<br/>Merci !",
    "Small, but as described.\nThe stairs are steep.",
    "\"Cosy\" is the word. We would come back.",
];
/// Far enough to hold the whole of January, which `top_reviewer_listings` looks at.
const CALENDAR_DAYS: usize = 56;

pub fn files(random: &mut Random) -> Vec<File> {
    let listings = PARIS.listings(random);
    vec![
        detailed(random, &listings),
        reviews(random, &listings),
        calendar(random, &listings),
        neighbourhoods(),
        PARIS.listings_summary("listings_summary", &listings),
        PARIS.reviews_summary("reviews_summary", &listings),
    ]
}

fn dollars(price: f64) -> String {
    match price as u64 {
        price @ ..1000 => format!("${price}.00"),
        price => format!("${},{:03}.00", price / 1000, price % 1000),
    }
}

fn detailed(random: &mut Random, listings: &[Listing]) -> File {
    let header = "id,last_scraped,name,description,host_id,host_name,host_response_rate,\
        host_is_superhost,neighbourhood_cleansed,latitude,longitude,room_type,accommodates,\
        amenities,price,minimum_nights,availability_365,number_of_reviews,first_review,\
        last_review,review_scores_rating,instant_bookable";
    let mut sheet = Sheet::new(header, ',');
    for listing in listings {
        let sentences = (2..)
            .zip(SENTENCES)
            .filter(|&(rank, _)| random.chance(1.5 / f64::from(rank)));
        let description = sentences
            .map(|(_, text)| text)
            .collect::<Vec<_>>()
            .join("<br />");
        let rating = listing
            .reviews
            .first()
            .map(|_| format!("{:.2}", 5.0 - random.skewed(0.2, 0.7)));
        sheet.row(&[
            &listing.id,
            &PARIS.snapshot,
            &listing.name,
            &description,
            &listing.host_id,
            &listing.host_name,
            &random.pick(&["100%", "100%", "90%", "67%", "N/A"]),
            &random.pick(&["t", "f", "f", "f", ""]),
            &listing.district,
            &format!("{:.5}", listing.latitude),
            &format!("{:.5}", listing.longitude),
            &listing.room_type,
            &random.pick(&[2, 2, 2, 3, 4, 6]),
            &r#"["Wifi", "Kitchen"]"#,
            &cell(listing.price.map(dollars)),
            &listing.minimum_nights,
            &listing.availability,
            &listing.reviews.len(),
            &cell(listing.reviews.first()),
            &cell(listing.reviews.last()),
            &cell(rating),
            &random.pick(&["t", "f", "f"]),
        ]);
    }
    sheet.save(PARIS.path("listings", "listings.csv.gz"))
}

fn reviews(random: &mut Random, listings: &[Listing]) -> File {
    let mut sheet = Sheet::new("listing_id,id,date,reviewer_id,reviewer_name,comments", ',');
    let all = listings
        .iter()
        .flat_map(|listing| listing.reviews.iter().map(|date| (listing.id, date)));
    for (id, (listing_id, date)) in (700_000..).zip(all) {
        let (reviewer_id, name) = PARIS.person(random, 90_000);
        sheet.row(&[
            &listing_id,
            &id,
            date,
            &reviewer_id,
            &name,
            &random.pick(&COMMENTS),
        ]);
    }
    sheet.save(PARIS.path("reviews", "reviews.csv.gz"))
}

fn calendar(random: &mut Random, listings: &[Listing]) -> File {
    let header = "listing_id,date,available,price,adjusted_price,minimum_nights,maximum_nights";
    let mut sheet = Sheet::new(header, ',');
    for listing in listings {
        let weekend_rate = random.pick(&[1.0, 1.0, 1.15, 1.3]);
        for date in PARIS.snapshot.iter_days().take(CALENDAR_DAYS) {
            let rate = match (date.month(), date.day(), date.weekday()) {
                (12, 31, _) => weekend_rate * weekend_rate,
                (_, _, Weekday::Fri | Weekday::Sat) => weekend_rate,
                _ => 1.0,
            };
            let price = cell(listing.price.map(|price| dollars(price * rate)));
            let available = if random.int(1..=365) <= listing.availability {
                "t"
            } else {
                "f"
            };
            sheet.row(&[
                &listing.id,
                &date,
                &available,
                &price,
                &price,
                &listing.minimum_nights,
                &365,
            ]);
        }
    }
    sheet.save(PARIS.path("calendar", "calendar.csv.gz"))
}

fn neighbourhoods() -> File {
    let features = PARIS.districts.iter().map(|district| {
        json!({
            "type": "Feature",
            "geometry": {"type": "MultiPolygon", "coordinates": [[outline(district)]]},
            "properties": {"neighbourhood": district.0, "neighbourhood_group": null},
        })
    });
    let collection = json!({"type": "FeatureCollection", "features": features.collect::<Vec<_>>()});
    File {
        path: PARIS.path("neighbourhoods", "neighbourhoods.geojson"),
        content: collection.to_string().into_bytes(),
    }
}

/// The part of an oval city that is nearer to this district's centre than to any other's.
fn outline(&(name, latitude, longitude, ..): &District) -> Vec<[f64; 2]> {
    /// At this latitude, a degree of longitude is this share of a degree of latitude.
    const NARROWING: f64 = 0.66;
    let distance = |[x, y]: [f64; 2], latitude: f64, longitude: f64| {
        ((x - longitude) * NARROWING).powi(2) + (y - latitude).powi(2)
    };
    let angles = (0..=32).map(|step| f64::from(step % 32) * TAU / 32.0);
    let mut ring: Vec<_> = angles
        .map(|a| [2.338 + 0.085 * a.cos(), 48.859 + 0.044 * a.sin()])
        .collect();
    for other in PARIS.districts.iter().filter(|other| other.0 != name) {
        let excess =
            |point| distance(point, latitude, longitude) - distance(point, other.1, other.2);
        let mut clipped = Vec::new();
        for (&from, &to) in ring.iter().zip(&ring[1..]) {
            if excess(from) <= 0.0 {
                clipped.push(from);
            }
            if (excess(from) <= 0.0) != (excess(to) <= 0.0) {
                let part = excess(from) / (excess(from) - excess(to));
                clipped.push([0, 1].map(|axis| from[axis] + part * (to[axis] - from[axis])));
            }
        }
        clipped.extend_from_within(..1);
        ring = clipped;
    }
    ring.into_iter()
        .map(|point| point.map(|degrees| (degrees * 1e5).round() / 1e5))
        .collect()
}
