"""Times whole processes."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Cost:
    seconds: float
    cpu_seconds: float
    peak_mib: float
    output_mb: float

    def __str__(self) -> str:
        return (
            f"{self.seconds:7.3f} s {self.cpu_seconds:7.2f} s CPU "
            f"{self.peak_mib:6.0f} MiB peak {self.output_mb:7.1f} MB stored"
        )


def timed(command: Sequence[str | Path], output: Path, env: dict[str, str]) -> Cost:
    """Runs the command, which must succeed, and measures the folder that it writes."""
    # No contestant pays for writing out the pages that the one before left behind.
    os.sync()
    report = output.with_name(f"{output.name}.time")
    started = time.perf_counter()
    # A child of this process would count our own memory in its peak, so GNU time starts it.
    meter: list[str | Path] = ["/usr/bin/time", "--format", "%U %S %M", "--output", report]
    subprocess.run([*meter, *command], env=env, stdout=subprocess.DEVNULL, check=True)
    seconds = time.perf_counter() - started
    user, system, kibibytes = map(float, report.read_text().split())
    stored = sum(file.stat().st_size for file in output.rglob("*") if file.is_file())
    return Cost(seconds, user + system, kibibytes / 1024, stored / 1e6)


def interleaved(contestants: dict[str, Callable[[], Cost]], rounds: int) -> dict[str, Cost]:
    """Takes turns, so that a noisy spell hits all alike, and gives each one's medians."""
    costs: dict[str, list[Cost]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, run in contestants.items():
            costs[name].append(run())
    medians = {}
    for name, runs in costs.items():
        columns = zip(*(vars(cost).values() for cost in runs), strict=True)
        medians[name] = Cost(*map(statistics.median, columns))
        print(f"  {name:11}{medians[name]}", flush=True)
    return medians
