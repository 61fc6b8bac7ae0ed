//! What the two Airbnb demos share: listings spread over a city, and their reviews.

use chrono::{Datelike, Days, NaiveDate};

use super::random::Random;
use super::sheet::{File, Sheet};

const SUMMARY_HEADER: &str = "id,name,host_id,host_name,neighbourhood_group,neighbourhood,\
    latitude,longitude,room_type,price,minimum_nights,number_of_reviews,last_review,\
    reviews_per_month,calculated_host_listings_count,availability_365,number_of_reviews_ltm,license";

/// Each type of room, its share of the listings, and its price against a whole flat's.
const ROOMS: [(&str, u32, f64); 4] = [
    ("Entire home/apt", 74, 1.0),
    ("Private room", 22, 0.55),
    ("Shared room", 2, 0.35),
    ("Hotel room", 2, 1.3),
];

/// Name, latitude, longitude, number of listings, and the median price of a whole flat.
pub type District = (&'static str, f64, f64, u32, f64);

pub struct City {
    pub snapshot: NaiveDate,
    pub districts: &'static [District],
    /// How far listings stray from their district's centre, in degrees.
    pub spread: f64,
    pub titles: &'static [&'static str],
    pub people: &'static [&'static str],
}

#[derive(Clone)]
pub struct Listing {
    pub id: i64,
    pub name: String,
    pub host_id: usize,
    pub host_name: &'static str,
    pub district: &'static str,
    pub latitude: f64,
    pub longitude: f64,
    pub room_type: &'static str,
    pub price: Option<f64>,
    pub minimum_nights: u32,
    pub availability: i64,
    /// Ascending.
    pub reviews: Vec<NaiveDate>,
}

impl City {
    pub fn path(&self, source: &str, file: &str) -> String {
        format!("{source}/partition_date={}/{file}", self.snapshot)
    }

    /// One of `count` people, of whom a few come up far more often than the rest.
    pub fn person(&self, random: &mut Random, count: u32) -> (usize, &'static str) {
        let index = (random.share().powi(2) * f64::from(count)) as usize;
        (
            310_000 + index * 977,
            self.people[index % self.people.len()],
        )
    }

    pub fn listings(&self, random: &mut Random) -> Vec<Listing> {
        let mut listings = Vec::new();
        for &(district, latitude, longitude, count, median_price) in self.districts {
            let popularity = random.skewed(3.5, 0.3);
            for _ in 0..count {
                let &(room_type, _, factor) = random.weighted(&ROOMS, |room| room.1);
                let (host_id, host_name) = self.person(random, 1500);
                // Newer ids are too long for a double.
                let era = random.pick(&[20_000_000, 1_100_000_000_000_000_000]);
                let reviews = random.skewed(popularity, 1.1) as usize;
                let price = random.skewed(median_price * factor, 0.4).round();
                listings.push(Listing {
                    id: era + listings.len() as i64 * 7919 + random.int(0..=7000),
                    name: random.pick(self.titles).replace("{}", district),
                    host_id,
                    host_name,
                    district,
                    latitude: random.normal(latitude, self.spread),
                    longitude: random.normal(longitude, self.spread * 1.3),
                    room_type,
                    price: random.chance(0.92).then_some(price),
                    minimum_nights: random.pick(&[1, 1, 1, 2, 2, 3, 5, 30]),
                    availability: random.int(0..=365),
                    reviews: self.review_dates(random, reviews),
                });
            }
        }
        listings
    }

    /// More of them each year, and more in summer, whichever hemisphere that is in.
    fn review_dates(&self, random: &mut Random, count: usize) -> Vec<NaiveDate> {
        let summer = if self.districts[0].1 < 0.0 {
            1..=3
        } else {
            6..=8
        };
        let mut dates = Vec::new();
        while dates.len() < count {
            let age = (1.0 - random.share().sqrt()) * 6.0 * 365.0;
            let date = self.snapshot - Days::new(age as u64);
            if summer.contains(&date.month()) || random.chance(0.65) {
                dates.push(date);
            }
        }
        dates.sort();
        dates
    }

    pub fn listings_summary(&self, source: &str, listings: &[Listing]) -> File {
        let mut sheet = Sheet::new(SUMMARY_HEADER, ',');
        for listing in listings {
            let age = |date: &NaiveDate| (self.snapshot - *date).num_days();
            let reviews = &listing.reviews;
            let per_month = reviews.first().map(|first| {
                format!(
                    "{:.2}",
                    reviews.len() as f64 * 30.0 / age(first).max(30) as f64
                )
            });
            let degrees = |degrees: f64| cell(degrees.is_finite().then(|| format!("{degrees:.5}")));
            sheet.row(&[
                &listing.id,
                &listing.name,
                &listing.host_id,
                &listing.host_name,
                &"",
                &listing.district,
                &degrees(listing.latitude),
                &degrees(listing.longitude),
                &listing.room_type,
                &cell(listing.price),
                &listing.minimum_nights,
                &reviews.len(),
                &cell(reviews.last()),
                &cell(per_month),
                &listings
                    .iter()
                    .filter(|other| other.host_id == listing.host_id)
                    .count(),
                &listing.availability,
                &reviews.iter().filter(|date| age(date) < 365).count(),
                &"",
            ]);
        }
        sheet.save(self.path(source, "listings.csv"))
    }

    pub fn reviews_summary(&self, source: &str, listings: &[Listing]) -> File {
        let mut sheet = Sheet::new("listing_id,date", ',');
        for listing in listings {
            for date in &listing.reviews {
                sheet.row(&[&listing.id, date]);
            }
        }
        sheet.save(self.path(source, "reviews.csv"))
    }
}

pub fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}
