"""The types, and the small tables that the queries read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dice import Dice


@dataclass(frozen=True)
class Type:
    sql: str
    declared: str
    simplest: str
    literal: str
    values: str  # Few, so that they often meet.
    extremes: str = ""

    def value(self, dice: Dice) -> str:
        extreme = self.extremes and dice.maybe("data.extreme_dates", 0.15)
        return dice.choice((self.extremes if extreme else self.values).split(";"))


TYPES = {
    "int": Type("BIGINT", "int", "1", "{}", "0;1;1;2;2;3;5;-1;-7;12;100"),
    "double": Type(
        "DOUBLE", "double", "1e0", "«fraction¦{}»", "0.0;1.0;2.0;0.5;-0.5;2.5;-3.75;0.1;100.25"
    ),
    "decimal": Type(
        "DECIMAL(9,2)",
        "decimal(9,2)",
        "1::DECIMAL(9,2)",
        "CAST('{}' AS DECIMAL(9,2))",
        "0.00;1.00;2.00;0.05;2.50;-2.50;19.99;-0.01;1234.56",
    ),
    "text": Type("VARCHAR", "text", "'a'", "'{}'", "a;a;b;B;ab;a b;a_b;50%;x-12-y;ñandú;7"),
    "bool": Type("BOOLEAN", "bool", "true", "{}", "true;false"),
    "date": Type(
        "DATE",
        "date",
        "DATE '2024-01-01'",
        "DATE '{}'",
        "2024-01-01;2024-01-31;2024-02-29;2024-03-31;2024-12-30;2023-01-01;1969-12-31",
        "0001-01-01;9999-12-31",
    ),
    "timestamp": Type(
        "TIMESTAMP",
        "timestamp",
        "TIMESTAMP '2024-01-01 00:00:00'",
        "TIMESTAMP '{}'",
        "2024-01-01 00:00:00;2024-01-31 10:30:00;2024-02-29 23:59:59;2024-03-31 02:30:15.25;"
        "2023-01-01 12:00:00;1969-12-31 23:59:59.5",
        "0001-01-01 00:00:00;9999-12-31 00:00:00;9999-12-31 23:59:59.999999",
    ),
}

# A column's name, or in a FROM clause the SQL that refers to it, and its type.
Columns = dict[str, str]


@dataclass(frozen=True)
class Relation:
    sql: str
    columns: Columns


@dataclass(frozen=True)
class File:
    source: str
    partition_date: str
    columns: Columns
    rows: list[list[str | None]]
    name: str = "first"


KEYS = {"k": "int", "g": "text"}
SOURCES = {name: KEYS | {f"{name}_{type}": type for type in TYPES} for name in "abce"}
EMPTY = "e"

# A file cannot bring these doubles, so a model makes them. The two NaNs differ in their sign bit.
SPECIALS = [
    ("data.nan", "CAST('NaN' AS DOUBLE)"),
    ("data.nan", "(a_double - a_double) / 0e0"),
    ("data.infinity", "CAST('Infinity' AS DOUBLE)"),
    ("data.infinity", "CAST('-Infinity' AS DOUBLE)"),
    ("data.negative_zero", "CAST('-0.0' AS DOUBLE)"),
]
TABLES = [Relation(f"source.{name}", columns) for name, columns in SOURCES.items()]
TABLES.append(Relation("common.f", KEYS | {"f_double": "double", "f_other": "double"}))


def special_doubles(dice: Dice) -> str:
    """The SQL of `common.f`."""

    def case(column: str) -> str:
        arms = (
            f"WHEN {at} THEN {sql if dice.allows(feature) else '0e0'}"
            for at, (feature, sql) in enumerate(dice.sample(SPECIALS, len(SPECIALS)))
        )
        return f"CASE abs({column}) % 7 {' '.join(arms)} ELSE a_double END"

    doubles = f"{case('a_int')} AS f_double, {case('k + a_int')} AS f_other"
    return f"SELECT k, g, {doubles}, partition_date FROM source.a"


def deliveries(dice: Dice) -> list[list[File]]:
    """The files that land before each run: the first, more for some sources, and corrections."""
    first = [file for name in SOURCES for file in files(dice, name, ["2024-05-01", "2024-05-02"])]
    later = [dice.choice(["2024-05-02", "2024-05-03"])]
    growing = dice.sample([name for name in SOURCES if name != EMPTY], 2)
    more = [replace(file, name="later") for name in growing for file in files(dice, name, later)]
    wrong = dice.sample([file for file in first if file.rows], 2)
    return [first, more, [replace(file, rows=file.rows[dice.randint(1, 3) :]) for file in wrong]]


def files(dice: Dice, source: str, dates: list[str]) -> Iterator[File]:
    columns = SOURCES[source]
    for date in dates:
        rows = [
            [None if dice.random() < 0.2 else TYPES[type].value(dice) for type in columns.values()]
            for _ in range(0 if source == EMPTY else dice.randint(2, 5))
        ]
        yield File(source, date, columns, rows + rows[: dice.randint(0, 2)])
