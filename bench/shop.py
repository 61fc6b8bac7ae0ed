"""A shop whose records change: its daily files, and DuckDB rebuilding its models.

`shop.py DATABASE` is that rebuild, from typed tables in DuckDB's own file.
"""

import sys
import tomllib
from pathlib import Path

import duckdb

PROJECT = Path(__file__).with_name("shop-project")
ORDERS, CUSTOMERS, PRODUCTS = 5_000, 500, 10
UPDATED_ORDERS, UPDATED_DAYS, MOVED_CUSTOMERS = 1_500, 14, 50
MODELS = ["common/customers", "common/products", "common/orders", "common/sales"]
MODELS += sorted(f"business/{file.stem}" for file in PROJECT.glob("business/*.sql"))


def orders(ids: str) -> str:
    """For a query that gives `id` and `status`. All else about an order stays as it is."""
    return f"""
        SELECT id AS order_id, pick(id, 'who', {CUSTOMERS} * (1 + id // {ORDERS})) AS customer_id,
            status, TIMESTAMP '2022-01-01' + to_seconds(86400 * id // {ORDERS}) AS ordered_at,
            CAST(pick(id, 'cents', 50000) * 0.01 AS DECIMAL(10, 2)) AS amount
        FROM ({ids}) ORDER BY id
    """


def day(number: int) -> dict[str, str]:
    """A query for each source's file."""

    def new(count: int) -> str:
        return f"range({number * count}, {(number + 1) * count}) AS t(id)"

    recent = f"range({max(0, number - UPDATED_DAYS) * ORDERS}, {number * ORDERS}) AS t(id)"
    return {
        "orders": orders(f"""
            SELECT id, 'placed' AS status FROM {new(ORDERS)} UNION ALL
            SELECT id, one_of(id, {number}, ['packed', 'shipped', 'delivered', 'cancelled'])
            FROM {recent}
            WHERE pick(id, -{number}, {UPDATED_DAYS * ORDERS}) < {UPDATED_ORDERS}
        """),
        "order_lines": f"""
            SELECT id // 2 AS order_id, pick(id, 'what', {(number + 1) * PRODUCTS}) AS product_id,
                1 + pick(id, 'many', 5) AS quantity
            FROM {new(2 * ORDERS)}
        """,
        "customers": f"""
            SELECT id AS customer_id, 'Buyer ' || id AS name, 'Area ' || pick(id, {number}, 20) AS region
            FROM (
                SELECT id FROM {new(CUSTOMERS)} UNION
                SELECT pick(i, {number}, {(number + 1) * CUSTOMERS}) FROM range({MOVED_CUSTOMERS}) t(i)
            ) ORDER BY id
        """,
        "products": f"SELECT id AS product_id, 'Kind ' || pick(id, 0, 30) AS category FROM {new(PRODUCTS)}",
    }


def load(database: Path, landing: Path) -> None:
    """The files' names give their order."""
    with duckdb.connect(database) as db:
        db.execute("CREATE SCHEMA IF NOT EXISTS source")
        sources = tomllib.loads((PROJECT / "lakewright.toml").read_text())["sources"]
        for name, source in sources.items():
            types = {c: type.replace("int", "bigint") for c, type in source["columns"].items()}
            db.execute(f"""
                CREATE OR REPLACE TABLE source.{name} AS
                SELECT * EXCLUDE (filename), parse_filename(filename, true)::INT AS day
                FROM read_csv('{landing}/{name}/**/*.csv', types = {types}, filename = true,
                    hive_partitioning = false)
            """)


def rebuild(database: Path) -> None:
    with duckdb.connect(database) as db:
        db.execute("CREATE SCHEMA IF NOT EXISTS common; CREATE SCHEMA IF NOT EXISTS business")
        for model in MODELS:
            head, _, sql = (PROJECT / f"{model}.sql").read_text().rpartition("*/")
            settings = tomllib.loads(head.removeprefix("/* lakewright"))
            if key := settings.get("unique_key"):
                sql += f" WHERE {' AND '.join(settings.get('checks', {}).values()) or 'true'}"
                sql += f" QUALIFY row_number() OVER (PARTITION BY {key[0]} ORDER BY day DESC) = 1"
            db.execute(f"CREATE OR REPLACE TABLE {model.replace('/', '.')} AS {sql}")


def export(database: Path, out: Path) -> None:
    with duckdb.connect(database) as db:
        for table in (model.replace("/", ".") for model in MODELS if "business" in model):
            (out / table).mkdir(parents=True, exist_ok=True)
            db.execute(f"COPY {table} TO '{out / table}/all.parquet'")


if __name__ == "__main__":
    rebuild(Path(sys.argv[1]))
