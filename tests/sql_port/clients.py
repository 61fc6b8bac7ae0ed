"""clients.py SQL_URL HTTP_URL checks the project of mod.rs through psycopg and SQLAlchemy."""

import sys
import threading
import time
import urllib.request
from datetime import UTC, date, datetime, timedelta
from datetime import time as time_of_day
from decimal import Decimal

import psycopg
import sqlalchemy

SQL_URL, HTTP_URL = sys.argv[1:]
NAME = 'Zoë "Z", \\ {x}'
ROW = {
    "id": 9007199254740993,
    "name": NAME,
    "price": Decimal("-123456789012345678901234567890123456.78"),
    "weight": 0.1,
    "paid": True,
    "due": date(1969, 12, 31),
    "placed": datetime(2024, 2, 29, 23, 2, 3, 456, UTC),
    "small": 93,
    "medium": 993,
    "bytes": NAME.encode(),
    "tags": [NAME, None],
    "terms": {"due": "1969-12-31"},
}
COLUMNS = ", ".join(ROW)
ENDLESS = "SELECT value FROM generate_series(1, 1000000000000)"


def same(found, expected):
    assert found == expected, f"\n{found!r}\n{expected!r}"


def refusal(action):
    try:
        action()
    except psycopg.Error as error:
        return error
    raise AssertionError("it was not refused")


def connect(password="for-reading", **options):
    return psycopg.connect(SQL_URL, user="anyone", password=password, **options)


def reads_every_type(connection):
    others = {
        "TIME '01:02:03.5'": time_of_day(1, 2, 3, 500000),
        "INTERVAL '-2 days -3 hours'": -timedelta(days=2, hours=3),
        "0.5::real": 0.5,
        "'-inf'::double": float("-inf"),
        "'0.000012'::decimal(9,7)": Decimal("0.0000120"),
        "10000::decimal(5,0)": Decimal(10000),
        "[DATE '2024-01-01']": [date(2024, 1, 1)],
        "NULL": None,
    }
    for binary in (False, True):
        rows = connection.execute(f"SELECT {COLUMNS} FROM orders ORDER BY id", binary=binary)
        same(rows.fetchone()[:7], (2, *[None] * 6))
        same(rows.fetchone(), tuple(ROW.values()))
        row = connection.execute(f"SELECT {', '.join(others)}", binary=binary).fetchone()
        same(row, tuple(others.values()))


def takes_every_type(connection):
    for column in list(ROW)[:-2]:
        for mark in ("%t", "%b"):
            sql = f"SELECT id FROM common.orders WHERE {column} = {mark}"
            same(connection.execute(sql, [ROW[column]], prepare=True).fetchall(), [(ROW["id"],)])
    sql = "SELECT id FROM orders WHERE id = ANY(%s) LIMIT %s"
    same(connection.execute(sql, [[1, 2], 5]).fetchall(), [(2,)])
    for table in ("orders", "pg_namespace"):
        text = "'; DROP TABLE x; -- \\"
        same(connection.execute(f"SELECT %s FROM {table} LIMIT 1", [text]).fetchone(), (text,))


def tells_the_types_of_parameters(connection):
    sql = b"SELECT $1::int + 1 FROM orders WHERE due < $2 AND name = $3 LIMIT $4"
    connection.pgconn.prepare(b"open", sql)
    described = connection.pgconn.describe_prepared(b"open")
    types = [psycopg.adapters.types[described.param_type(at)].name for at in range(4)]
    same(types, ["int4", "date", "text", "int8"])


def streams_and_cancels(connection):
    with connection.transaction(), connection.cursor("endless") as cursor:
        same(cursor.execute(ENDLESS).fetchmany(2), [(1,), (2,)])
    # More often than there are places for queries, so that none can have stayed.
    for _ in range(5):
        threading.Timer(0.5, connection.cancel).start()
        error = refusal(lambda: connection.execute(f"SELECT sum(value % 7) FROM ({ENDLESS})"))
        assert "user request" in str(error), error
    error = refusal(lambda: connection.execute("SELECT repeat(name, 100000000) FROM orders"))
    assert "memory" in str(error), error


def sees_the_next_version(connection):
    def count():
        return connection.execute("SELECT orders FROM business.totals", prepare=True).fetchone()

    same(count(), (2,))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.addheaders = [("Authorization", "Bearer for-writing")]
    opener.open(
        urllib.request.Request(f"{HTTP_URL}/landing/orders/b.csv", b"id\n3\n", method="PUT")
    )
    opener.open(urllib.request.Request(f"{HTTP_URL}/ingest?wait=true", method="POST"))
    same(count(), (3,))


def is_guarded(connection):
    assert "password authentication failed" in str(refusal(lambda: connect("wrong")))
    same(refusal(lambda: connection.execute("UPDATE orders SET id = 1")).sqlstate, "25006")
    assert "no table" in str(refusal(lambda: connection.execute("FROM '/etc/hostname'")))
    with connect(), connect():
        assert "too many connections" in str(refusal(connect))
    time.sleep(0.2)


def is_inspected():
    engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=connect)
    inspector = sqlalchemy.inspect(engine)
    schemas = ["business", "common", "information_schema", "source", "staging", "system"]
    same(inspector.get_schema_names(), schemas)
    same(sorted(inspector.get_table_names("system")), ["drops", "quarantine"])
    same(sorted(inspector.get_table_names()), ["orders", "totals"])
    same(inspector.get_view_names("source"), ["orders"])
    same([inspector.has_table(name, "common") for name in ("orders", "totals")], [True, False])
    same(inspector.get_table_comment("orders", "common"), {"text": "One row for each order."})
    columns = inspector.get_columns("orders", "common")
    same(
        ", ".join(column["type"].compile(engine.dialect) for column in columns[:13]),
        "BIGINT, TEXT, NUMERIC(38, 2), DOUBLE PRECISION, BOOLEAN, DATE, TIMESTAMP WITH TIME ZONE, "
        "SMALLINT, INTEGER, REAL, BYTEA, TEXT[], JSON",
    )
    same([column["nullable"] for column in columns[:2]], [False, True])
    same(columns[2]["comment"], "In euros, with tax.")

    orders = sqlalchemy.Table("orders", sqlalchemy.MetaData("common"), autoload_with=engine)
    wanted = sqlalchemy.select(*orders.c[tuple(ROW)]).where(orders.c.due < date(2000, 1, 1))
    with engine.connect() as connection:
        same(connection.execute(wanted.limit(5)).mappings().all(), [ROW])


with connect(autocommit=True) as first:
    reads_every_type(first)
    takes_every_type(first)
    tells_the_types_of_parameters(first)
    streams_and_cancels(first)
    sees_the_next_version(first)
    is_guarded(first)
is_inspected()
