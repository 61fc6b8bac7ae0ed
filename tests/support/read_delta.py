"""Reads tables with DuckDB, deltalake and Polars.

    read_delta.py LAKE common.trips ...

prints {"common.trips": {"protocol": [1, 2], "version": 3, "not_null": [...], "delta_encoded": [...],
"duckdb": [rows], "deltalake": [rows], "polars": [rows]}}, with values spelt as
`lakewright query --format json` does.
"""

import datetime
import decimal
import json
import os
import sys
from urllib.parse import urlsplit

import duckdb
import polars
from deltalake import DeltaTable
from duckdb_extensions import import_extension
from pyarrow import parquet


def connect(lake):
    import_extension("delta")
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("LOAD delta; SET TimeZone = 'UTC'")
    if lake.startswith("s3://"):
        import_extension("httpfs")
        connection.execute("LOAD httpfs")
        connection.execute(
            "CREATE SECRET (TYPE s3, KEY_ID ?, SECRET ?, REGION ?, ENDPOINT ?,"
            " URL_STYLE 'path', USE_SSL false)",
            [
                os.environ["AWS_ACCESS_KEY_ID"],
                os.environ["AWS_SECRET_ACCESS_KEY"],
                os.environ["AWS_REGION"],
                urlsplit(os.environ["AWS_ENDPOINT_URL"]).netloc,
            ],
        )
    return connection


def delta_encoded(table):
    names = set()
    for uri in table.file_uris():
        group = parquet.read_metadata(uri.removeprefix("file://")).to_dict()["row_groups"][0]
        names |= {
            column["path_in_schema"]
            for column in group["columns"]
            if "DELTA_BINARY_PACKED" in column["encodings"]
        }
    return sorted(names)


def read(connection, location):
    table = DeltaTable(location)
    protocol = table.protocol()
    scan = connection.execute("FROM delta_scan(?)", [location])
    return {
        "protocol": [protocol.min_reader_version, protocol.min_writer_version],
        "version": table.version(),
        "not_null": [field.name for field in table.schema().fields if not field.nullable],
        "delta_encoded": [] if location.startswith("s3://") else delta_encoded(table),
        "duckdb": scan.to_arrow_table().to_pylist(),
        "deltalake": table.to_pyarrow_table().to_pylist(),
        "polars": polars.read_delta(location).to_dicts(),
    }


def spell(value):
    if isinstance(value, decimal.Decimal):
        return float(value)
    if isinstance(value, datetime.datetime):
        # A timestamp that has lost its zone keeps no "Z", and so compares unequal.
        precision = "milliseconds" if value.microsecond % 1000 == 0 else "microseconds"
        return value.isoformat(timespec=precision).replace(".000+", "+").replace("+00:00", "Z")
    return value.isoformat()


def main():
    lake, *names = sys.argv[1:]
    connection = connect(lake)
    tables = {name: read(connection, f"{lake}/{name.replace('.', '/')}") for name in names}
    json.dump(tables, sys.stdout, default=spell)


if __name__ == "__main__":
    main()
