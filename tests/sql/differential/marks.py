"""Generated SQL is text with marks in it, `«kind¦part¦part»`, which may nest.

A mark whose kind is a type holds an expression, `query` holds a query, and `optional` a clause that
can go. These are for shrinking. Every other kind names a difference of dialect.
"""

import re
from collections.abc import Iterator

from dialect import SPELLINGS
from tables import TYPES

INNERMOST = re.compile("«([^«»]*)»")


def for_lakewright(sql: str) -> str:
    return render(sql, 0)


def for_duckdb(sql: str) -> str:
    return render(sql, 1)


def render(sql: str, engine: int) -> str:
    def spell(mark: re.Match[str]) -> str:
        kind, *parts = mark[1].split("¦")
        return SPELLINGS[kind][engine].format(*parts) if kind in SPELLINGS else parts[0]

    while "«" in sql:
        sql = INNERMOST.sub(spell, sql)
    return sql


def simpler(sql: str) -> Iterator[str]:
    """Each subquery, and the query without a clause or with only a part of an expression."""
    for kind, mark in marks(sql):
        if kind == "optional":
            yield sql.replace(mark, "")
        elif kind == "query":
            yield mark
        elif kind in TYPES:
            parts = [part for its_kind, part in marks(mark[1:-1]) if its_kind == kind]
            # Everywhere at once, since a grouping key must stay the same as its output column.
            yield from (sql.replace(mark, part) for part in [*parts, TYPES[kind].simplest])


def marks(sql: str) -> Iterator[tuple[str, str]]:
    opened = []
    for at, character in enumerate(sql):
        if character == "«":
            opened.append(at)
        elif character == "»":
            mark = sql[opened.pop() : at + 1]
            yield mark[1 : mark.index("¦")], mark
