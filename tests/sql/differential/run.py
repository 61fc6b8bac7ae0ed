"""Stores generated queries as models, and compares each table with DuckDB's answer."""

import argparse
import sys
import tempfile
import textwrap
from collections import Counter
from dataclasses import replace
from pathlib import Path

import queries
import tables
from dice import Dice, covers
from marks import for_duckdb, for_lakewright
from trial import Outcome, Trial, Verdict

LONGEST_DETAIL = 900


def main() -> int:
    options = arguments()
    tally: Counter[Outcome] = Counter()
    shrunk: list[tuple[Outcome, list[str]]] = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in options.seeds:
            dice = Dice(str(seed), options.without)
            models = {"common.f": tables.special_doubles(dice)}
            models |= queries.models(seed, options.queries, options.without)
            folder = Path(options.keep or scratch) / f"seed-{seed}"
            trial = Trial(options.binary, folder, tables.deliveries(dice), models)
            wanted = {f"business.{name}": models[f"business.{name}"] for name in options.only}
            for name, verdict in trial.judge(wanted or models).items():
                tally[verdict.outcome] += 1
                sql = models[name]
                if verdict.is_failure and options.shrink and verdict.symptom not in shrunk:
                    # Wrong results look alike whatever their cause, but errors do not.
                    shrunk += [verdict.symptom] if verdict.outcome is not Outcome.WRONG else []
                    sql, verdict = replace(trial, folder=Path(scratch, "s")).shrink(sql, verdict)
                if verdict.is_failure or (options.verbose and verdict.detail):
                    report(f"seed {seed}, {name}", sql, verdict, options.verbose)
    for outcome, count in tally.most_common():
        print(f"{count:6} {outcome.value}")
    return any(Verdict(outcome).is_failure for outcome in tally)


def report(place: str, sql: str, verdict: Verdict, verbose: bool) -> None:
    lines = [for_lakewright(sql), verdict.detail[:LONGEST_DETAIL]]
    if verbose and for_duckdb(sql) != lines[0]:
        lines.insert(1, f"DuckDB was asked: {for_duckdb(sql)}")
    body = textwrap.indent("\n".join(lines), "    ")
    print(f"{verdict.outcome.value}: {place}\n{body}\n", flush=True)


def arguments() -> argparse.Namespace:
    known = features()
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Features: {', '.join(known)}")
    add = parser.add_argument
    add("--binary", type=Path, required=True, help="the lakewright program")
    add("--seeds", type=seeds, default="0..5", help="one seed, or a range without its end")
    add("--queries", type=int, default=60, help="how many for each seed")
    add("--without", type=names, default=[], help="features, or groups such as idiom, to turn off")
    add("--only", type=names, default=[], help="models to run, such as q007,q031")
    add("--keep", type=Path, help="a folder in which to leave each seed's project")
    add("--shrink", action="store_true", help="simplify each failing query, which is slow")
    add("--verbose", action="store_true", help="also show accepted errors, and DuckDB's SQL")
    options = parser.parse_args()
    for name in options.without:
        if not any(covers(name, feature) for feature in known):
            parser.error(f"there is no feature {name}; --help lists them")
    return options


def seeds(text: str) -> range:
    first, _, end = text.partition("..")
    return range(int(first), int(end) if end else int(first) + 1)


def names(text: str) -> list[str]:
    return text.split(",")


def features() -> list[str]:
    """Found by generating, so that there is no second list to keep."""
    dice = Dice("features")
    tables.special_doubles(dice)
    for _ in range(2000):
        queries.Generator(dice, []).model()
    return sorted(dice.offered)


if __name__ == "__main__":
    sys.exit(main())
