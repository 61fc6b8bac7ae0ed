"""The same jobs as a user would script them: `peers.py JOB LANDING OUT`.

Each layer is stored and read back by the next, with the engine's own choice of compression: Snappy
for DuckDB, and zstd for Polars. No peer keeps a ledger, line numbers or a quarantine, or syncs its
files to disk, and only Polars writes Delta.
"""

import graphlib
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
TAXI_TABLES = {"fares_by_hour": "pickup_hour", "trips_by_day": "pickup_date"}
TAXI_INTS = [
    "VendorID",
    "passenger_count",
    "RatecodeID",
    "PULocationID",
    "DOLocationID",
    "payment_type",
]
TAXI_DOUBLES = [
    "trip_distance",
    "fare_amount",
    "extra",
    "mta_tax",
    "tip_amount",
    "tolls_amount",
    "improvement_surcharge",
    "total_amount",
    "congestion_surcharge",
]
TAXI_TIMES = ["pickup_datetime", "dropoff_datetime"]
TAXI_VALID = (
    "pickup_datetime IS NOT NULL AND dropoff_datetime IS NOT NULL "
    "AND passenger_count > 0 AND trip_distance > 0 AND fare_amount >= 0"
)


def polars_taxi(landing: Path, out: Path) -> None:
    import polars as pl

    staging, common = str(out / "staging.trips"), str(out / "common.trips")
    text = pl.scan_csv(landing / "trips/*.csv", infer_schema=False, include_file_paths="file")
    text.sink_delta(staging)
    times = [
        pl.col(f"tpep_{name}").str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False).alias(name)
        for name in TAXI_TIMES
    ]
    numbers = [
        pl.col(TAXI_INTS).cast(pl.Int64, strict=False),
        pl.col(TAXI_DOUBLES).cast(pl.Float64, strict=False),
    ]
    pickup = pl.col("pickup_datetime").dt
    valid = pl.scan_delta(staging).select(*times, *numbers, "file").filter(pl.sql_expr(TAXI_VALID))
    valid.with_columns(pickup_hour=pickup.hour(), pickup_date=pickup.date()).sink_delta(common)
    for table, key in TAXI_TABLES.items():
        pl.scan_delta(common).group_by(key).agg(
            trips=pl.len().cast(pl.Int64),
            avg_fare=pl.mean("fare_amount"),
            avg_distance=pl.mean("trip_distance"),
            total_passengers=pl.sum("passenger_count"),
        ).sink_delta(str(out / f"business.{table}"))


class DuckLake:
    """Tables as folders of Parquet files."""

    def __init__(self, out: Path) -> None:
        import duckdb

        out.mkdir()
        self.out, self.database = out, duckdb.connect()
        self.database.execute("SET preserve_insertion_order = false")
        self.database.execute("SET enable_progress_bar = false")
        for layer in ("staging", "source", "common", "business"):
            self.database.execute(f"CREATE SCHEMA {layer}")

    def store(self, table: str, query: str) -> None:
        folder = self.out / table
        self.database.execute(f"COPY ({query}) TO '{folder}' (FORMAT parquet, PER_THREAD_OUTPUT)")
        self.database.execute(f"CREATE VIEW {table} AS FROM '{folder}/*.parquet'")


def duckdb_taxi(landing: Path, out: Path) -> None:
    lake = DuckLake(out)
    files = f"'{landing}/trips/*.csv'"
    lake.store("staging.trips", f"FROM read_csv({files}, all_varchar = true, filename = true)")
    typed = [f"try_cast({name} AS BIGINT) AS {name}" for name in TAXI_INTS]
    typed += [f"try_cast({name} AS DOUBLE) AS {name}" for name in TAXI_DOUBLES]
    typed += [f"try_cast(tpep_{name} AS TIMESTAMP) AS {name}" for name in TAXI_TIMES]
    lake.store(
        "common.trips",
        f"""SELECT *, hour(pickup_datetime) AS pickup_hour, pickup_datetime::DATE AS pickup_date
            FROM (SELECT {", ".join(typed)}, filename FROM staging.trips) WHERE {TAXI_VALID}""",
    )
    for table, key in TAXI_TABLES.items():
        lake.store(
            f"business.{table}",
            f"""SELECT {key}, count(*) AS trips, avg(fare_amount) AS avg_fare,
                    avg(trip_distance) AS avg_distance, sum(passenger_count) AS total_passengers
                FROM common.trips GROUP BY {key}""",
        )


CASTS = {
    "text": "nullif(trim({}), '')",
    "int": "try_cast({} AS BIGINT)",
    "double": "try_cast(replace(ltrim({}, '$'), ',', '') AS DOUBLE)",
    "bool": "try_cast({} AS BOOLEAN)",
    "date": "try_cast({} AS DATE)",
}


def duckdb_example(example: str, landing: Path, out: Path) -> None:
    """Runs the example's own SQL, checks and keys on one snapshot."""
    lake = DuckLake(out)
    lake.database.execute("CREATE MACRO parse_number(text, mark) AS try_cast(text AS DOUBLE)")
    settings = tomllib.loads((EXAMPLES / example / "lakewright.toml").read_text())
    for name, source in settings["sources"].items():
        stage(lake, name, next((landing / name).glob("*/*")), source["columns"])

    models = {
        f"{file.parent.name}.{file.stem}": model_query(file.read_text(), settings["vars"])
        for file in (EXAMPLES / example).glob("*/*.sql")
    }
    reads = {name: re.findall(r"(?:common|business)\.\w+", sql) for name, sql in models.items()}
    for name in graphlib.TopologicalSorter(reads).static_order():
        lake.store(name, models[name])


def stage(lake: DuckLake, source: str, file: Path, columns: dict[str, Any]) -> None:
    rows = f"read_csv('{file}', all_varchar = true, hive_partitioning = false)"
    if file.suffix == ".geojson":
        rows = f"""(SELECT feature.properties.neighbourhood, feature.properties.neighbourhood_group,
                feature.geometry::JSON::TEXT AS geometry
            FROM (SELECT unnest(features) AS feature FROM read_json('{file}')))"""
    date = file.parent.name.removeprefix("partition_date=")
    lake.store(f"staging.{source}", f"SELECT *, DATE '{date}' AS partition_date FROM {rows}")

    staged = lake.database.sql(f"FROM staging.{source}").columns
    kinds = {
        name: kind if isinstance(kind, str) else kind["type"] for name, kind in columns.items()
    }
    typed = [
        CASTS[kind].format(f"{name}::TEXT" if name in staged else "NULL::TEXT") + f" AS {name}"
        for name, kind in kinds.items()
    ]
    others = [name for name in staged if name not in kinds]
    lake.database.execute(
        f"CREATE VIEW source.{source} AS SELECT {', '.join(typed + others)} FROM staging.{source}"
    )


def model_query(text: str, variables: dict[str, Any]) -> str:
    head, sql = text.removeprefix("/* lakewright").split("*/", 1)
    settings = tomllib.loads(head)
    checks = [check for check in settings.get("checks", {}).values() if isinstance(check, str)]
    query = f"FROM ({re.sub('--.*', '', sql)}) WHERE {' AND '.join(checks) or 'true'}"
    if key := settings.get("unique_key"):
        query += f" QUALIFY row_number() OVER (PARTITION BY {', '.join(key)}) = 1"
    return re.sub(r"\$(\w+)", lambda name: repr(variables[name[1]]), query)


if __name__ == "__main__":
    job, landing, out = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    if job in ("polars", "duckdb"):
        (polars_taxi if job == "polars" else duckdb_taxi)(landing, out)
    else:
        duckdb_example(job, landing, out)
