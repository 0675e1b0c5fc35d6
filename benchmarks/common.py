"""What the benchmarks share. Each runs from any folder, and prints Markdown tables."""

import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

REPO = Path(__file__).resolve().parent.parent
Json = dict[str, Any]


@functools.cache
def orchestrator() -> str:
    """The binary that ORCHESTRATOR names, or a fresh release build."""
    if given := os.environ.get("ORCHESTRATOR"):
        return given
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=REPO, check=True)
    return str(REPO / "target/release/orchestrator")


@dataclass
class Measured:
    stdout: str
    seconds: float
    peak_mb: float

    @property
    def json(self) -> Json:
        result: Json = json.loads(self.stdout)
        return result


def peak_mb(pid: int) -> float:
    """The most memory that a living process has held since it started its program."""
    with contextlib.suppress(OSError, IndexError):
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return 0.0


def measure(*command: str | Path) -> Measured:
    """Runs a command to its end. Exit status 2, bad input or set-up, stops the benchmark."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr, tempfile.NamedTemporaryFile("r") as memory:
        began = time.monotonic()
        # GNU time is small. A child forked from Python would count Python's memory as its own.
        status = subprocess.run(["/usr/bin/time", "-q", "-f", "%M", "-o", memory.name, *command], stdout=stdout, stderr=stderr).returncode
        seconds = time.monotonic() - began
        stdout.seek(0)
        stderr.seek(0)
        if status not in (0, 1, 3):
            raise RuntimeError(stderr.read())
        return Measured(stdout.read(), seconds, int(memory.read()) / 1024)


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="pulsebed-benchmark-") as folder:
        yield Path(folder)


def call(verb: str, topology: Json, flags: str = "") -> Measured:
    """`run` or `hunt` on a topology, with its results thrown away."""
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps(topology))
        return measure(orchestrator(), verb, work / "t.yaml", "--out", work / "out", "--format", "json", *flags.split())


def faulty(n: int, adversary: str) -> Json:
    """The last f nodes as adversaries."""
    return {f"{n - (n - 1) // 3}-{n - 1}": adversary}


def smallest_cycle(n: int) -> int:
    """The default protocol's, in d."""
    return 14 * ((n - 1) // 3) + 35


def in_units(findings: Json, bound: str, ms: float) -> float:
    """A hunt's figure for a bound: in cycles, in d past the cycle, or in d."""
    d: float = findings["d_ms"]
    cycle: float = findings["cycle_ms"]
    if bound == "stabilization":
        return ms / cycle
    return (ms - cycle if bound.endswith("-cycle") else ms) / d


def asked_parts(*known: str, all_by_default: bool = True) -> list[str]:
    """Those that the command line names. A misspelt one stops the benchmark, which would else print nothing."""
    parts = sys.argv[1:] or list(known if all_by_default else [])
    if not parts or not set(parts) <= set(known):
        sys.exit(f"name one or more of these parts: {', '.join(known)}")
    return parts


def table(head: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n| {head} |\n|{'---|' * len(head.split('|'))}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
