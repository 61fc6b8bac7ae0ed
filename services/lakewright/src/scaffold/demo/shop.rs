//! Two weeks of a web shop: changes to its orders, some of which come late, and daily copies of its customers.

use chrono::{Days, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use super::random::Random;
use super::sheet::{File, Sheet};

const FIRST_DAY: NaiveDate = NaiveDate::from_ymd_opt(2024, 3, 1).unwrap();
const DAYS: usize = 14;
const REGIONS: [&str; 4] = ["North", "East", "South", "West"];

struct Customer {
    id: i64,
    region: &'static str,
    points: i64,
}

pub fn files(random: &mut Random) -> Vec<File> {
    let header = "op,order_id,updated_at,customer_id,ordered_at,status,amount";
    let mut feeds: Vec<_> = (0..DAYS).map(|_| Sheet::new(header, ',')).collect();
    let (mut files, mut customers) = (Vec::new(), Vec::<Customer>::new());
    let (mut last_customer, mut last_order) = (0, 1000);
    for day in 0..DAYS {
        customers.retain(|_| random.chance(0.995));
        for _ in 0..if day == 0 { 300 } else { 6 } {
            last_customer += 1;
            customers.push(Customer {
                id: last_customer,
                region: random.pick(&REGIONS),
                points: 0,
            });
        }
        let mut copy = Sheet::new("customer_id,name,region,points", ',');
        for customer in &mut customers {
            if random.chance(0.02) {
                customer.region = random.pick(&REGIONS);
            }
            let (name, region) = (
                format!("Customer {}", customer.id),
                random.blank_or(0.002, customer.region),
            );
            copy.row(&[&customer.id, &name, &region, &customer.points]);
            if random.chance(0.25) {
                (last_order, customer.points) = (last_order + 1, customer.points + 10);
                let placed =
                    date(day).and_time(NaiveTime::MIN) + TimeDelta::seconds(random.int(0..=86_399));
                add_order(random, &mut feeds, last_order, customer.id, placed);
            }
        }
        files.push(copy.save(format!(
            "customers/partition_date={}/customers.csv",
            date(day)
        )));
    }
    let feeds = feeds.into_iter().enumerate();
    files.extend(feeds.map(|(day, feed)| feed.save(format!("orders/{}.csv", date(day)))));
    files
}

fn date(day: usize) -> NaiveDate {
    FIRST_DAY + Days::new(day as u64)
}

fn add_order(
    random: &mut Random,
    feeds: &mut [Sheet],
    id: i64,
    customer: i64,
    placed: NaiveDateTime,
) {
    let amount = format!(
        "{:.2}",
        random.skewed(40.0, 0.6) * f64::from(random.chance(0.99))
    );
    let end = *random.weighted(
        &[("U", "delivered", 90), ("U", "cancelled", 7), ("D", "", 3)],
        |end| end.2,
    );
    let mut time = placed;
    for (op, status) in [("I", "placed"), ("U", "paid"), (end.0, end.1)] {
        let delay = if random.chance(0.05) { 2 } else { 0 };
        let day = (time.date() - FIRST_DAY).num_days() as usize + delay;
        match feeds.get_mut(day) {
            Some(feed) if op == "D" => feed.row(&[&op, &id, &time, &"", &"", &"", &""]),
            Some(feed) => feed.row(&[&op, &id, &time, &customer, &placed, &status, &amount]),
            None => {}
        }
        time += TimeDelta::minutes(random.int(5..=2000));
    }
}
