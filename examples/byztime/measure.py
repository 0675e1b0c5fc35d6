#!/usr/bin/env python3
"""Prints the figures of README.md for each run directory: measure.py RUN_DIR..."""

import json
import sys
from pathlib import Path
from statistics import median
from typing import Any

Line = dict[str, Any]

NS_PER_MS = 10**6


def correct_logs(run: Path) -> list[list[Line]]:
    logs = [[json.loads(line) for line in path.open()] for path in sorted(run.glob("logs/*.jsonl"))]
    return [log for log in logs if log and "timer" in log[0]]


def events(log: list[Line], event: str, since_ns: int = 0) -> list[Line]:
    return [line for line in log if line["event"] == event and line["t_ns"] >= since_ns]


def clocks_apart_ms(logs: list[list[Line]], since_ns: int) -> float:
    """The widest gap between two global times, each taken as it is after its latest update."""
    updates = sorted(
        (line["t_ns"], node, line["global_ns"]) for node, log in enumerate(logs) for line in events(log, "sample")
    )
    rates_ppm = [log[0]["timer"]["drift_ppm"] for log in logs]
    latest: dict[int, tuple[int, int]] = {}
    gaps = []
    for now, node, global_ns in updates:
        latest[node] = (now, global_ns)
        times = [was + (now - at) * (10**6 + rates_ppm[it]) // 10**6 for it, (at, was) in latest.items()]
        if now >= since_ns:
            gaps.append((max(times) - min(times)) / NS_PER_MS)
    return max(gaps, default=float("nan"))


def faces_apart_ms(logs: list[list[Line]], since_ns: int) -> float:
    """How much the time that node 3 tells one node differs from what it tells another, as a median."""
    told = [[line["ahead_ns"] for line in events(log, "sample", since_ns) if line["peer"] == 3] for log in logs[:3]]
    medians = [median(it) for it in told if it]
    return (max(medians) - min(medians)) / NS_PER_MS if len(medians) == 3 else float("nan")


def describe(run: Path) -> str:
    report, logs = json.loads((run / "report.json").read_text()), correct_logs(run)
    deadline_ns = report["time_zero_ns"] + int(report["periods"][0]["deadline_ms"] * NS_PER_MS)
    first_ns = [log[0]["global_ns"] - log[0]["t_ns"] for log in logs]
    return (
        f"{report['name']} seed {report['seed']}: {report['verdict']},"
        f" first {(max(first_ns) - min(first_ns)) / 1e9:.2f} s apart,"
        f" pulses {report['after_deadline']['max_skew_ms']} ms, clocks {clocks_apart_ms(logs, deadline_ns):.1f} ms,"
        f" faces {faces_apart_ms(logs, deadline_ns):.0f} ms"
    )


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        print(describe(Path(argument)))
