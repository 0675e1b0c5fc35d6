"""The memory of a long hunt. Usage: hunt_memory.py built-in | core; each takes 10 minutes."""

import contextlib
import json
import subprocess
import time
from pathlib import Path

from common import REPO, asked_parts, orchestrator, peak_mb, scratch, table

TOPOLOGIES = {"built-in": REPO / "topologies/quickstart.yaml", "core": REPO / "benchmarks/cores/echo.yaml"}
MINUTES = (1, 2, 4, 7, 10)


def descendants(pid: int) -> list[int]:
    children: list[int] = []
    for file in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            children += map(int, file.read_text().split())
    return [it for child in children for it in (child, *descendants(child))]


def row(part: str) -> list[object]:
    with scratch() as work:
        command = [orchestrator(), "hunt", str(TOPOLOGIES[part]), "--seed", "1", "--time", f"{MINUTES[-1]}min", "--out", str(work / "out")]
        hunt = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        began = time.monotonic()
        peaks = dict.fromkeys(MINUTES, 0.0)
        of_cores = 0.0
        while hunt.poll() is None:
            minute = next((it for it in MINUTES if time.monotonic() - began < it * 60), MINUTES[-1])
            peaks[minute] = max(peaks[minute], peak_mb(hunt.pid))
            of_cores = max(of_cores, sum(map(peak_mb, descendants(hunt.pid))))
            time.sleep(0.5)
        if hunt.returncode != 0:
            raise RuntimeError(f"the hunt on {TOPOLOGIES[part]} ended with {hunt.returncode}")
        runs = json.loads((work / "out/hunt.json").read_text())["runs"]
        archive_mb = (work / "out/archive.json").stat().st_size / 2**20
    return [part, f"{runs:,}", *(f"{it:.0f} MB" for it in (*peaks.values(), of_cores)), f"{archive_mb:.1f} MB"]


if __name__ == "__main__":
    head = " | ".join(["protocol | runs", *(f"peak by {it} min" for it in MINUTES), "its cores | archive"])
    table(head, map(row, asked_parts(*TOPOLOGIES, all_by_default=False)))
