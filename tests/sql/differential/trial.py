"""Puts the same models to both engines, and judges each."""

import re
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import duckdb
import pyarrow as pa  # type: ignore[import-untyped]
from compare import difference
from deltalake.exceptions import DeltaError
from dialect import ALLOWED_REFUSALS
from engines import Crashed, DuckDB, Lakewright, Refused
from marks import for_lakewright, simpler
from tables import File

SHRINKING_BATCH = 24


class Outcome(Enum):
    """Those in capitals fail the test."""

    SAME = "same"
    BOTH_FAIL = "both fail"
    NO_ANSWER = "DuckDB has no answer"
    ALLOWED = "refused, as allowed"
    SKIPPED = "reads a model that is not the same"
    WRONG = "WRONG"
    OVERFLOWED = "OVERFLOW NOT NOTICED"
    FAILED = "FAILED IN MID-RUN"
    REFUSED = "REFUSED"


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    detail: str = ""

    @property
    def is_failure(self) -> bool:
        return self.outcome.value.isupper()

    @property
    def symptom(self) -> tuple[Outcome, list[str]]:
        """What shrinking must keep: the outcome, and how an error begins."""
        words = re.findall("[A-Za-z]{3,}", self.detail)[:8]
        return self.outcome, [] if self.outcome is Outcome.WRONG else words


def inputs(sql: str) -> list[str]:
    return re.findall(r"(?:business|common)\.\w+", sql)


@dataclass(frozen=True)
class Trial:
    binary: Path
    folder: Path
    deliveries: list[list[File]]
    models: dict[str, str]

    def with_inputs(self, wanted: dict[str, str]) -> dict[str, str]:
        """Each model comes after those that it reads."""
        needed: dict[str, str] = {}
        for name, sql in wanted.items():
            needed |= self.with_inputs({read: self.models[read] for read in inputs(sql)})
            needed[name] = sql
        return needed

    def judge(self, wanted: dict[str, str]) -> dict[str, Verdict]:
        """All in one project, unless a crash has to be traced to its model."""
        try:
            verdicts = self.run_together(self.with_inputs(wanted))
            return {name: verdicts[name] for name in wanted}
        except Crashed as crash:
            if len(wanted) == 1:
                return dict.fromkeys(wanted, Verdict(Outcome.FAILED, str(crash)))
            items, half = list(wanted.items()), len(wanted) // 2
            return self.judge(dict(items[:half])) | self.judge(dict(items[half:]))

    def run_together(self, models: dict[str, str]) -> dict[str, Verdict]:
        ours, theirs = Lakewright(self.binary, self.folder, models), DuckDB()
        settled: dict[str, Verdict] = {}
        for number, files in enumerate(self.deliveries, 1):
            for file in files:
                ours.land(file)
                theirs.land(file)
            refusals, errors = run_what_plans(ours, models)
            for name, sql in models.items():
                if name in settled:
                    continue
                if any(read in settled for read in inputs(sql)):
                    verdict = Verdict(Outcome.SKIPPED)
                elif name in refusals:
                    verdict = judge_refusal(refusals[name], theirs.answer(name, sql))
                elif name in errors:
                    verdict = judge_error(errors[name], theirs.answer(name, sql))
                else:
                    verdict = judge_table(ours, name, theirs.answer(name, sql), number)
                if verdict.outcome is not Outcome.SAME:
                    settled[name] = verdict
        return dict.fromkeys(models, Verdict(Outcome.SAME)) | settled

    def shrink(self, sql: str, verdict: Verdict, skip: int = 0) -> tuple[str, Verdict]:
        """Takes a simpler query that fails alike, until there is none. Vain cuts come last."""
        size = len(for_lakewright(sql))
        by_text = {for_lakewright(candidate): candidate for candidate in simpler(sql)}
        shorter = [by_text[text] for text in sorted(by_text, key=len) if len(text) < size]
        for start in sorted(range(0, len(shorter), SHRINKING_BATCH), key=lambda at: at < skip):
            batch = shorter[start : start + SHRINKING_BATCH]
            named = {f"business.s{at:03}": candidate for at, candidate in enumerate(batch)}
            for name, found in self.judge(named).items():
                if found.symptom == verdict.symptom:
                    return self.shrink(named[name], found, start)
        return sql, verdict


def run_what_plans(
    ours: Lakewright, models: dict[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """The refusals, and then the errors of a run without those models and their readers."""
    refusals: dict[str, str] = {}
    while True:
        try:
            return refusals, ours.run()
        except Refused as refused:
            name, refusals[name] = refused.args
        for name, sql in models.items():
            if name in refusals or any(read in refusals for read in inputs(sql)):
                refusals.setdefault(name, "")
                ours.model_file(name).unlink(missing_ok=True)


def judge_refusal(message: str, expected: pa.Table | duckdb.Error) -> Verdict:
    if isinstance(expected, duckdb.Error):
        return Verdict(Outcome.BOTH_FAIL, f"{message}\n{expected}")
    allowed = any(re.search(pattern, message) for pattern in ALLOWED_REFUSALS)
    return Verdict(Outcome.ALLOWED if allowed else Outcome.REFUSED, message)


def judge_error(message: str, expected: pa.Table | duckdb.Error) -> Verdict:
    if isinstance(expected, duckdb.Error):
        return Verdict(Outcome.BOTH_FAIL, f"{message}\n{expected}")
    return Verdict(Outcome.FAILED, message)


def judge_table(
    ours: Lakewright, name: str, expected: pa.Table | duckdb.Error, run: int
) -> Verdict:
    if isinstance(expected, duckdb.Error):
        overflow = re.search("Overflow in .* INT64|INT128 .* out of range", str(expected))
        return Verdict(Outcome.OVERFLOWED if overflow else Outcome.NO_ANSWER, str(expected))
    try:
        stored = ours.read(name)
    except (DeltaError, pa.ArrowException) as error:
        return Verdict(Outcome.WRONG, f"after run {run}, deltalake cannot read it: {error}")
    if found := difference(stored, expected):
        return Verdict(Outcome.WRONG, f"after run {run}, {found}")
    return Verdict(Outcome.SAME)
