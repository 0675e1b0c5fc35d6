"""A cold release build beside that of the first release, with the crates already downloaded."""

import shutil
import statistics
import subprocess
import time
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage

from common import FIRST_RELEASE, REPO, baseline_source, table


def cpu_seconds() -> float:
    usage = getrusage(RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def cold_build(folder: Path) -> tuple[float, float, float]:
    """Seconds, CPU seconds, and the megabytes of the binary."""
    subprocess.run(["cargo", "fetch", "--quiet"], cwd=folder, check=True)
    shutil.rmtree(folder / "target/release", ignore_errors=True)
    began, used = time.monotonic(), cpu_seconds()
    subprocess.run(["cargo", "build", "--release", "--quiet", "--bin", "orchestrator"], cwd=folder, check=True)
    return time.monotonic() - began, cpu_seconds() - used, (folder / "target/release/orchestrator").stat().st_size / 1e6


if __name__ == "__main__":
    # A host's speed drifts, so this code is built both before and after.
    before, then, after = map(cold_build, (REPO, baseline_source(FIRST_RELEASE), REPO))
    builds = {FIRST_RELEASE: then, "now, before it": before, "now, after it": after}
    table("build | seconds | CPU seconds | binary (MB)", ([name, *(f"{it:.0f}" for it in figures)] for name, figures in builds.items()))
    print(f"\nshare of its time: {statistics.mean([before[0], after[0]]) / then[0]:.0%}")
