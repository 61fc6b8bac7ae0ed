"""filter_delta.py TABLE COLUMN... filters a table by every value of each column, with four readers.

It fails unless each gives the ids that the same comparison gives in Python, on the unfiltered rows.
"""

import datetime
import operator
import os
import sys

import chdb.session
import polars
from deltalake import DeltaTable
from read_delta import connect

LOCATION, *COLUMNS = sys.argv[1:]
# ClickHouse reads only below its working folder.
os.chdir(LOCATION)
SIGNS = {"=": operator.eq, ">": operator.gt, "<=": operator.le}
table, duck, clickhouse = DeltaTable(LOCATION), connect(LOCATION), chdb.session.Session()
rows, schema = table.to_pyarrow_table().to_pylist(), polars.scan_delta(LOCATION).collect_schema()
described = clickhouse.query(f"DESCRIBE deltaLakeLocal('{LOCATION}')", "TSVRaw").data()
clickhouse_types = dict(line.split("\t")[:2] for line in described.splitlines())


def by_deltalake(column, sign, value):
    return table.to_pandas(columns=["id"], filters=[(column, sign, value)])["id"]


def by_duckdb(column, sign, value):
    sql = f"SELECT id FROM delta_scan(?) WHERE {column} {sign} ?"
    return [row[0] for row in duck.execute(sql, [LOCATION, value]).fetchall()]


def by_polars(column, sign, value):
    condition = SIGNS[sign](polars.col(column), polars.lit(value, schema[column]))
    return polars.scan_delta(LOCATION).filter(condition).select("id").collect()["id"]


def by_clickhouse(column, sign, value):
    text = value.replace(tzinfo=None) if isinstance(value, datetime.datetime) else value
    literal = f"CAST('{text}' AS {clickhouse_types[column]})"
    sql = f"SELECT id FROM deltaLakeLocal('{LOCATION}') WHERE {column} {sign} {literal}"
    return map(int, clickhouse.query(sql + " SETTINGS session_timezone = 'UTC'").data().split())


faults, tried = [], 0
for column in COLUMNS:
    known = {row["id"]: row[column] for row in rows if row[column] is not None}
    for value in set(known.values()):
        for sign, holds in SIGNS.items():
            expected = sorted(id for id, own in known.items() if holds(own, value))
            for reader in (by_deltalake, by_duckdb, by_polars, by_clickhouse):
                found, tried = sorted(reader(column, sign, value)), tried + 1
                if found != expected:
                    faults.append(
                        f"{reader.__name__}: {column} {sign} {value}: {found}, {expected}"
                    )
assert tried and not faults, "\n".join(faults)
