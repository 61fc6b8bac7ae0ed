//! Three months of trips, each exported by another tool.

use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta, Weekday};

use super::random::Random;
use super::sheet::{File, Sheet};

const TLC_HEADER: &str = "VendorID,tpep_pickup_datetime,tpep_dropoff_datetime,passenger_count,\
    trip_distance,RatecodeID,store_and_fwd_flag,PULocationID,DOLocationID,payment_type,\
    fare_amount,extra,mta_tax,tip_amount,tolls_amount,improvement_surcharge,total_amount,\
    congestion_surcharge";
const RENAMED_HEADER: &str = "vendor_id,pickup_datetime,dropoff_datetime,passenger_count,\
    trip_distance,rate_code_id,store_and_fwd_flag,pickup_location_id,dropoff_location_id,\
    payment_type,fare_amount,extra,mta_tax,tip_amount,tolls_amount,improvement_surcharge,\
    total_amount,congestion_surcharge";

/// Trips a day in each hour, and how many of a hundred start at an airport.
const HOURS: [(u32, u32); 24] = [
    (6, 12),
    (4, 8),
    (3, 4),
    (2, 5),
    (2, 18),
    (2, 26),
    (4, 17),
    (7, 8),
    (9, 6),
    (10, 6),
    (10, 7),
    (11, 7),
    (12, 7),
    (12, 8),
    (13, 10),
    (13, 11),
    (14, 11),
    (15, 9),
    (16, 8),
    (14, 9),
    (12, 10),
    (12, 11),
    (11, 12),
    (8, 14),
];

/// Id, borough, name, and the median trip from there in miles.
type Zone = (u32, &'static str, &'static str, f64);
const AIRPORTS: [Zone; 2] = [
    (132, "Queens", "JFK Airport", 16.0),
    (138, "Queens", "LaGuardia Airport", 9.5),
];
/// With each zone's share of the pickups.
const STREETS: [(Zone, u32); 9] = [
    ((161, "Manhattan", "Midtown Center", 1.6), 26),
    ((237, "Manhattan", "Upper East Side South", 1.3), 24),
    ((230, "Manhattan", "Times Sq/Theatre District", 1.8), 20),
    ((79, "Manhattan", "East Village", 1.9), 14),
    ((41, "Manhattan", "Central Harlem", 2.2), 6),
    ((33, "Brooklyn", "Brooklyn Heights", 3.4), 4),
    ((7, "Queens", "Astoria", 3.0), 3),
    ((168, "Bronx", "Mott Haven/Port Morris", 4.1), 2),
    ((265, "N/A", "Outside of NYC", 5.0), 1),
];

struct Export {
    month: u32,
    header: &'static str,
    time_format: &'static str,
    /// pandas writes the counts of a column with gaps as `1.0`.
    count_suffix: &'static str,
}

pub fn files(random: &mut Random) -> Vec<File> {
    let export = |month, header, time_format, count_suffix| Export {
        month,
        header,
        time_format,
        count_suffix,
    };
    let january = month(random, &export(1, TLC_HEADER, "%m/%d/%Y %I:%M:%S %p", ""));
    let mut february = month(random, &export(2, RENAMED_HEADER, "%F %T", ".0"));
    let march = month(random, &export(3, TLC_HEADER, "%FT%T%.3f", ""));
    // A download that was cut short.
    february.text += "2,2024-02-29 23:58:41,2024-03-01 00:1";

    let mut zones = Sheet::new("LocationID,Borough,Zone,service_zone", ',');
    for (id, borough, name, _) in AIRPORTS.into_iter().chain(STREETS.map(|(zone, _)| zone)) {
        let service = if borough == "Manhattan" {
            "Yellow Zone"
        } else {
            "Boro Zone"
        };
        zones.row(&[&id, &borough, &name, &service]);
    }
    vec![
        january.save("trips/yellow_tripdata_2024-01.csv"),
        february.save("trips/yellow_tripdata_2024-02.csv"),
        march.save("trips/yellow_tripdata_2024-03.csv.gz"),
        zones.save("zones/taxi_zone_lookup.csv"),
    ]
}

fn month(random: &mut Random, export: &Export) -> Sheet {
    let mut sheet = Sheet::new(export.header, ',');
    for day in (1..=31).filter_map(|day| NaiveDate::from_ymd_opt(2024, export.month, day)) {
        let busyness = match day.weekday() {
            Weekday::Sun | Weekday::Mon => 0.75,
            Weekday::Tue | Weekday::Wed => 0.88,
            _ => 0.97,
        };
        for (hour, (trips, airport_percent)) in (0..).zip(HOURS) {
            for _ in 0..trips {
                if random.chance(busyness) {
                    let second = TimeDelta::seconds(hour * 3600 + random.int(0..=3599));
                    let is_airport = random.chance(f64::from(airport_percent) / 100.0);
                    trip(
                        random,
                        export,
                        day.and_time(NaiveTime::MIN) + second,
                        is_airport,
                        &mut sheet,
                    );
                }
            }
        }
    }
    sheet
}

fn trip(
    random: &mut Random,
    export: &Export,
    pickup: chrono::NaiveDateTime,
    is_airport: bool,
    sheet: &mut Sheet,
) {
    let street = |random: &mut Random| random.weighted(&STREETS, |&(_, share)| share).0;
    let (from, _, _, median_miles) = if is_airport {
        random.pick(&AIRPORTS)
    } else {
        street(random)
    };
    let mut miles = random.skewed(median_miles, if is_airport { 0.2 } else { 0.6 });
    let minutes = 2.0 + miles.powf(0.75) * random.skewed(6.0, 0.25);
    let dropoff = pickup + TimeDelta::seconds((minutes * 60.0) as i64);
    let mut fare = 3.0 + 0.7 * (miles * 4.2 + minutes * 0.35).round();
    let pays_by_card = random.chance(0.78);
    let tip = if pays_by_card {
        fare * random.pick(&[0.15, 0.2, 0.2, 0.25])
    } else {
        0.0
    };
    let tolls = if is_airport && random.chance(0.6) {
        6.94
    } else {
        0.0
    };
    let riders = random
        .weighted(&[(1, 72), (2, 15), (3, 5), (4, 3), (5, 2), (0, 1)], |r| r.1)
        .0;
    let mut passengers = format!("{riders}{}", export.count_suffix);
    let mut dropoff = dropoff.format(export.time_format).to_string();

    match random.int(0..=999) {
        0..=11 => miles = 0.0,
        12..=19 => fare = -fare,
        20..=34 => passengers.clear(),
        35 => dropoff.clear(),
        36 => passengers = "#VALUE!".into(),
        _ => {}
    }
    let money = |amount: f64| format!("{amount:.2}");
    sheet.row(&[
        &random.int(1..=2),
        &pickup.format(export.time_format),
        &dropoff,
        &passengers,
        &money(miles),
        &1,
        &"N",
        &from,
        &street(random).0,
        &if pays_by_card { 1 } else { 2 },
        &money(fare),
        &1,
        &0.5,
        &money(tip),
        &tolls,
        &1,
        &money(fare + tip + tolls + 5.0),
        &2.5,
    ]);
}
