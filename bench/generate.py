"""Made-up landing files of any size. Every value is a hash of its row's number, so runs repeat."""

import json
import random
import tomllib
from pathlib import Path

import duckdb

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
TRIP_KINDS = 50_000
SNAPSHOT = "partition_date=2024-09-06"
WORDS = (
    "bright quiet apartment studio balcony kitchen metro station walking distance lovely charming "
    "central garden terrace host clean comfortable recommend café très agréable séjour with and the"
)


def connect() -> duckdb.DuckDBPyConnection:
    database = duckdb.connect()
    words, generator = WORDS.split(), random.Random(1)
    for length in (1, 2, 5, 10, 20):
        phrases = [" ".join(generator.choices(words, k=length)) for _ in range(2000)]
        database.execute(f"SET VARIABLE prose_{length} = string_split('{'|'.join(phrases)}', '|')")
    database.execute("""
        SET enable_progress_bar = false;
        CREATE MACRO pick(i, salt, n) AS (hash(hash(i) // 2 + hash(salt) // 2) % n)::BIGINT;
        CREATE MACRO unit(i, salt) AS (pick(i, salt, 1000000) + 1) / 1000001;
        CREATE MACRO one_of(i, salt, choices) AS choices[1 + pick(i, salt, len(choices))];
        CREATE MACRO figure(x) AS regexp_replace(round(x, 2)::TEXT, '\\.0$', '');
        CREATE MACRO prose(i, salt, words) AS one_of(i, salt, getvariable('prose_' || words));
    """)
    return database


def write(database: duckdb.DuckDBPyConnection, query: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    database.execute(f"COPY ({query}) TO '{path}' (FORMAT csv, HEADER)")


def taxi(path: Path, rows: int, first: int = 0) -> None:
    """Trips `first` and on, a million to a month, about 5% of which fail the example's checks.

    Each is one of a fixed set, at a time of its own.
    """
    kinds = f"""
        WITH trip AS (
            SELECT i, round(-2.8 * ln(unit(i, 1)) * (pick(i, 2, 90) > 0)::INT, 2) AS miles,
                round(5 + miles * 5 + pick(i, 4, 8)) / 2 * if(pick(i, 5, 250) = 0, -1, 1) AS fare,
                one_of(i, 6, [0.0, 0.5, 0.5, 0.5, 2.5, 3.0, 3.0, 1.0]) AS surcharge,
                one_of(i, 7, [1, 1, 1, 1, 1, 1, 2, 2, 2, 3]) AS payment,
                if(payment = 1, abs(fare + 3.8) * one_of(i, 8, [0.1, 0.15, 0.2, 0.25]), 0) AS tip,
                if(pick(i, 9, 25) = 0, 6.12, 0) AS toll
            FROM range({TRIP_KINDS}) AS numbers(i))
        SELECT i AS kind, 1 + (pick(i, 10, 3) > 0)::INT AS VendorID,
            if(pick(i, 12, 30) = 0, 0, one_of(i, 13, [1, 1, 1, 1, 1, 2, 2, 3, 5]))
                AS passenger_count,
            figure(miles) AS trip_distance, if(pick(i, 14, 30) = 0, 2, 1) AS RatecodeID,
            if(pick(i, 15, 80) = 0, 'Y', 'N') AS store_and_fwd_flag,
            1 + (unit(i, 16) ** 0.5 * 264)::INT AS PULocationID,
            1 + (unit(i, 17) ** 0.5 * 264)::INT AS DOLocationID, payment AS payment_type,
            figure(fare) AS fare_amount, figure(surcharge) AS extra, 0.5 AS mta_tax,
            figure(tip) AS tip_amount, figure(toll) AS tolls_amount, 0.3 AS improvement_surcharge,
            figure(fare + surcharge + tip + toll + 3.3) AS total_amount,
            if(pick(i, 18, 10) = 0, '0', '2.5') AS congestion_surcharge
        FROM trip"""
    query = f"""
        WITH times AS (
            SELECT i, pick(i, 19, {TRIP_KINDS}) AS kind,
                TIMESTAMP '2020-01-01' + to_seconds(i * 12 // 5 + pick(i, 3, 3600)) AS pickup
            FROM range({first}, {first + rows}) AS numbers(i))
        SELECT VendorID, pickup AS tpep_pickup_datetime,
            pickup + to_seconds(120 + pick(i, 11, 1800)) AS tpep_dropoff_datetime,
            kinds.* EXCLUDE (kind, VendorID)
        FROM times JOIN kinds USING (kind) ORDER BY i"""
    with connect() as database:
        database.execute(f"CREATE TABLE kinds AS {kinds}")
        write(database, query, path)


# Those columns of Inside Airbnb whose values matter to a model. The rest get any of their type.
LISTING_ID = "(i * 7919 + if(i % 3 = 0, 900000000000000000, 1000))"
MEANINGFUL = {
    "id": LISTING_ID,
    "name": (
        "prose(i, 1, 5) || ' ' || prose(i, 16, 1) "
        "|| one_of(i, 2, ['', ', 2 min', ' \"Le Nid\"', e'\\nWiFi'])"
    ),
    "host_id": "(unit(i, 3) ** 3 * 40000)::INT",
    "neighbourhood": "'Area ' || pick(i, 4, 20)",
    "neighbourhood_cleansed": "'Area ' || pick(i, 4, 20)",
    "latitude": "round(-33.81 + unit(i, 5) * 0.8, 5)",
    "longitude": "round(-70.9 + unit(i, 6) * 0.7, 5)",
    "room_type": "one_of(i, 7, ['Entire home/apt', 'Private room', 'Shared room'])",
    "price": "if(pick(i, 8, 12) = 0, NULL, (9000 - 40000 * ln(unit(i, 9)))::INT)",
    "host_response_rate": "pick(i, 10, 101) || '%'",
    "host_acceptance_rate": "pick(i, 11, 101) || '%'",
    "description": (
        "prose(i, 12, 20) || ' ' || prose(i, 13, 20) || e'<br />\\n\"Welcome\", ' "
        "|| prose(i, 14, 20) || ' ' || prose(i, 15, 10)"
    ),
}
ANY_OF_TYPE = {
    "int": "pick(i, {salt}, 365)",
    "double": "round(unit(i, {salt}) * 5, 2)",
    "bool": "one_of(i, {salt}, ['t', 'f'])",
    "date": "DATE '2015-01-01' + pick(i, {salt}, 3500)::INT",
    "text": "prose(i, {salt}, 2)",
}


def listings(example: str, source: str, rows: int, undeclared: tuple[str, ...] = ()) -> str:
    settings = tomllib.loads((EXAMPLES / example / "lakewright.toml").read_text())
    declared = settings["sources"][source]["columns"] | dict.fromkeys(undeclared, "text")
    columns = [
        f"{MEANINGFUL.get(name) or ANY_OF_TYPE[kind].format(salt=100 + salt)} AS {name}"
        for salt, (name, kind) in enumerate(declared.items())
    ]
    return f"SELECT {', '.join(columns)} FROM range({rows}) AS numbers(i)"


def reviews(listing_count: int, each: int) -> str:
    return f"""
        SELECT {LISTING_ID} AS listing_id, n AS id,
            DATE '2012-01-01' + pick(n, 20, 4600)::INT AS date,
            pick(n, 21, {listing_count * each}) AS reviewer_id, prose(n, 22, 1) AS reviewer_name,
            prose(n, 23, 20) || e',\\n' || prose(n, 24, 10) AS comments
        FROM (SELECT n, n // {each} AS i FROM range({listing_count * each}) AS numbers(n))"""


def santiago(landing: Path, listing_count: int) -> None:
    areas = "SELECT NULL AS neighbourhood_group, 'Area ' || range AS neighbourhood FROM range(20)"
    files = {
        "listings.csv": listings("airbnb-santiago", "listings", listing_count),
        "neighbourhoods.csv": areas,
        "reviews.csv.gz": f"SELECT listing_id, date FROM ({reviews(listing_count, 30)})",
    }
    write_snapshot(landing, files)


def paris(landing: Path, listing_count: int) -> None:
    """The calendar has 365 rows for each listing."""
    calendar = f"""
        SELECT {LISTING_ID} AS listing_id, DATE '2024-09-06' + (n % 365)::INT AS date,
            one_of(n // 5, 30, ['t', 'f']) AS available,
            format('${{:,.2f}}', (40 + pick(i, 31, 1200) + 10 * pick(n // 4, 32, 3))::DOUBLE)
                AS price,
            price AS adjusted_price, 1 + pick(i, 33, 7) AS minimum_nights, 1125 AS maximum_nights
        FROM (SELECT n, n // 365 AS i FROM range({listing_count * 365}) AS numbers(n))"""
    wide = ("description", *(f"detail_{number}" for number in range(18)))
    files = {
        "calendar.csv.gz": calendar,
        "listings.csv.gz": listings("airbnb-paris", "listings", listing_count, wide),
        "listings_summary.csv": listings("airbnb-paris", "listings_summary", listing_count),
        "reviews.csv.gz": reviews(listing_count, 10),
        "reviews_summary.csv": f"SELECT listing_id, date FROM ({reviews(listing_count, 10)})",
    }
    write_snapshot(landing, files)
    features = [
        {
            "type": "Feature",
            "properties": {"neighbourhood": f"Area {x}", "neighbourhood_group": None},
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x, 1], [x, 0]]]},
        }
        for x in range(20)
    ]
    path = landing / "neighbourhoods" / SNAPSHOT / "neighbourhoods.geojson"
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_snapshot(landing: Path, files: dict[str, str]) -> None:
    with connect() as database:
        for name, query in files.items():
            write(database, query, landing / name.split(".")[0] / SNAPSHOT / name)
