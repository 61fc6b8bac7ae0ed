"""Checks that a peer got the same answer."""

import csv
import io
import json
import math
from pathlib import Path

import duckdb
from project import Project


def check(project: Project, peer_output: Path) -> None:
    """Raises unless each business table that the peer wrote has our rows."""
    for table in peer_output.glob("business.*"):
        theirs = duckdb.sql(f"FROM '{table}/**/*.parquet' ORDER BY ALL NULLS LAST")
        columns = ", ".join(theirs.columns)
        sql = f"SELECT {columns} FROM {table.name} ORDER BY {columns}"
        _, *ours = csv.reader(io.StringIO(project.output("query", sql, "--format", "csv")))
        for our_row, their_row in zip(ours, theirs.fetchall(), strict=True):
            if not all(map(agrees, our_row, their_row)):
                raise AssertionError(f"{table}: we have {our_row}, the peer {their_row}")


def agrees(ours: str, theirs: object) -> bool:
    if isinstance(theirs, float):
        return math.isclose(float(ours), theirs, rel_tol=1e-6)
    # Engines space JSON differently.
    if isinstance(theirs, str) and theirs.startswith("{"):
        return bool(json.loads(ours) == json.loads(theirs))
    return ours == ("" if theirs is None else str(theirs))
