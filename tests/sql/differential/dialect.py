"""The deliberate differences between Lakewright's SQL and DuckDB's that the queries meet."""

DUCKDB_SETUP = """
SET TimeZone = 'UTC';
SET default_null_order = 'nulls_last_on_asc_first_on_desc';
"""

# For each kind of mark: what Lakewright is asked, and what means the same to DuckDB.
SPELLINGS = {
    # A literal with a point is a double.
    "fraction": ("{0}", "({0})::DOUBLE"),
    # Integers divide to an integer. The queries never divide one by zero, which is an error.
    "quotient": ("({0} / {1})", "({0} // {1})"),
    # A cast to an integer truncates.
    "to_int": ("CAST({0} AS BIGINT)", "CAST(trunc({0}) AS BIGINT)"),
    # A sum of integers has 64 bits, not 128.
    "int_sum": ("{0}", "CAST({0} AS BIGINT)"),
    # A sum of decimals has ten more digits, not 38, so a UNION has room for a longer fraction.
    "decimal_sum": ("{0}", "CAST({0} AS DECIMAL(28,2))"),
    # The mean of decimals is a decimal, cut off after four more places.
    "decimal_avg": ("avg({0})", "(sum({0}) * 1000000)::HUGEINT // count({0}) * 0.000001"),
    # As in the standard, a tuple that differs in one part is unequal even if another is null.
    "tuple_in": (
        "({0}, {1}) IN (SELECT {2}, {3} FROM {4})",
        (
            "CASE (SELECT max(coalesce((({0}) = ({2}) AND ({1}) = ({3}))::INT * 2, 1)) FROM {4})"
            " WHEN 2 THEN true WHEN 1 THEN NULL ELSE false END"
        ),
    ),
    # A date plus an interval is a date.
    "date_plus": ("{0}", "CAST({0} AS DATE)"),
}

# Patterns of the messages with which `plan` may refuse a query that DuckDB answers.
ALLOWED_REFUSALS: list[str] = []
