"""Compares two tables as bags of rows, matching their columns by name."""

import math
from dataclasses import dataclass, field
from decimal import Decimal

import pyarrow as pa  # type: ignore[import-untyped]

LINEAGE = {"_source_file", "_line", "_drop", "partition_date"}
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
SHOWN = 4

Row = tuple[object, ...]


@dataclass(frozen=True)
class Moment:
    """A date or a timestamp. Python's own stop at the years 1 and 9999."""

    unit: str
    count: int
    shown: str = field(compare=False)

    def __repr__(self) -> str:
        return self.shown


def difference(ours: pa.Table, theirs: pa.Table) -> str | None:
    our_names, names = (
        sorted(name for name in table.column_names if name not in LINEAGE)
        for table in (ours, theirs)
    )
    if our_names != names:
        return f"Lakewright has the columns {our_names}, and DuckDB {names}"
    if not any(unmatched(ours, theirs, names)):
        return None
    if len(ours) == len(theirs):
        names = [name for name in names if any(unmatched(ours, theirs, [name]))] or names
    extra, missing = unmatched(ours, theirs, names)
    return (
        f"Lakewright has {len(ours)} rows and DuckDB {len(theirs)}. In {', '.join(names)}:\n"
        f"only Lakewright: {extra[:SHOWN]}\nonly DuckDB:     {missing[:SHOWN]}"
    )


def unmatched(ours: pa.Table, theirs: pa.Table, names: list[str]) -> tuple[list[Row], list[Row]]:
    extra, their_rows = [], rows(theirs, names)
    for row in rows(ours, names):
        twin = next((at for at, other in enumerate(their_rows) if all(map(same, row, other))), None)
        if twin is None:
            extra.append(row)
        else:
            del their_rows[twin]
    return extra, their_rows


def rows(table: pa.Table, names: list[str]) -> list[Row]:
    """In an order that puts most rows at the place of their twin."""
    return sorted(zip(*(values(table[name]) for name in names), strict=True), key=repr)


def values(column: pa.ChunkedArray) -> list[object]:
    if pa.types.is_date32(column.type):
        unit, scale, counts = "day", 1, column.cast(pa.int32())
    elif pa.types.is_timestamp(column.type):
        unit, scale, counts = "ns", NANOSECONDS[column.type.unit], column.cast(pa.int64())
        column = counts.cast(pa.timestamp(column.type.unit))
    else:
        return list(column.to_pylist())
    return [
        None if count is None else Moment(unit, count * scale, shown)
        for count, shown in zip(counts.to_pylist(), column.cast("string").to_pylist(), strict=True)
    ]


def same(ours: object, theirs: object) -> bool:
    numbers = int | float | Decimal
    inexact = isinstance(ours, float) or isinstance(theirs, float)
    if inexact and isinstance(ours, numbers) and isinstance(theirs, numbers):
        return math.isclose(ours, theirs, rel_tol=1e-9) or (math.isnan(ours) and math.isnan(theirs))
    return ours == theirs and isinstance(ours, bool) == isinstance(theirs, bool)
