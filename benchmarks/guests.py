"""What it costs to be a guest: a core beside a bare ping-pong, and the built-in protocol beside an earlier commit.

Usage: guests.py [COMMIT]. BASELINE may name that commit's binary, to spare its build.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from common import REPO, Json, faulty, measure, orchestrator, scratch, table

CORE = [sys.executable, str(REPO / "orchestrator/src/cli/starters/node.py")]
CORE_ROUNDS = 5
BUILT_IN_ROUNDS = 15


def run(binary: str, topology: Json, flags: str) -> float:
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps(topology))
        return measure(binary, "run", work / "t.yaml", "--out", work / "out", *flags.split()).seconds


def requests_of(topology: Json) -> list[list[bytes]]:
    """What each node is asked in the run itself: not in the rehearsal before it, nor in the repeat after."""
    with scratch() as work:
        recorder = ["sh", "-c", 'tee "$0/$$" | "$@"', str(work), *CORE]
        run(orchestrator(), {**topology, "protocol": {"core": recorder}}, "--backend sim")
        lives = [life for file in work.iterdir() for life in file.read_bytes().split(b'{"op":"init"')[1:]]
    longest = sorted(lives, key=len)[-topology["nodes"] :]
    return [(b'{"op":"init"' + life).splitlines(keepends=True) for life in longest]


def ping_pong(requests: list[list[bytes]], driver: Path) -> float:
    """One process answers all nodes' requests, one line for another. Its start is not timed."""
    with scratch() as work:
        (work / "requests").write_bytes(b"".join(line for node in requests for line in node))
        return float(subprocess.check_output([driver, work / "requests", *CORE]))


def core_row(n: int, cycles: int, adversary: str, cpus: set[int], driver: Path) -> list[object]:
    os.sched_setaffinity(0, cpus)
    topology: Json = {"nodes": n, "seed": 1, "cycle": "1s", "duration": f"{cycles} cycles", "protocol": {"core": CORE}}
    topology |= {"adversaries": faulty(n, adversary)} if adversary else {}
    requests = requests_of(topology)
    count = sum(map(len, requests))
    rounds = [(run(orchestrator(), topology, "--backend sim"), ping_pong(requests, driver)) for _ in range(CORE_ROUNDS)]
    ours, bare = (count / statistics.median(times) for times in zip(*rounds))
    share = statistics.median(bare / ours for ours, bare in rounds)
    return [n, adversary or "none", len(cpus), f"{count:,}", f"{ours:,.0f}", f"{bare:,.0f}", f"{share:.0%}"]


def cpu_seconds(work: Callable[[], object]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def built_in_row(what: str, topology: Json, flags: str, baseline: str) -> list[object]:
    def timed(binary: str) -> float:
        return cpu_seconds(lambda: run(binary, topology, flags))

    rounds = [(timed(baseline), timed(orchestrator())) for _ in range(BUILT_IN_ROUNDS)]
    then, now = (statistics.median(times) for times in zip(*rounds))
    return [what, f"{then:.2f} s", f"{now:.2f} s", f"{statistics.median(then / now for then, now in rounds):.2f}"]


def build_of(commit: str, folder: Path) -> str:
    archive = subprocess.check_output(["git", "archive", commit], cwd=REPO)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run(["cargo", "build", "--release", "--quiet", "--bin", "orchestrator"], cwd=folder, check=True)
    return str(folder / "target/release/orchestrator")


def main() -> None:
    commit = sys.argv[1] if len(sys.argv) > 1 else "56dbde4"
    orchestrator()
    every_cpu = os.sched_getaffinity(0)
    one_cpu = {max(every_cpu)}
    with scratch() as work:
        baseline = os.environ.get("BASELINE") or build_of(commit, work)
        subprocess.run(["cc", "-O2", "-o", work / "ping-pong", REPO / "benchmarks/ping_pong.c"], check=True)
        cases = [(4, 4000, "", one_cpu), (4, 4000, "", every_cpu), (7, 1500, "liar", one_cpu), (7, 1500, "liar", every_cpu)]
        table("n | adversary | CPUs | requests | simulator, a second | ping-pong | share", (core_row(*case, work / "ping-pong") for case in cases))

        os.sched_setaffinity(0, one_cpu)
        long: Json = {"duration": "1000 cycles", "network": {"delay": "6ms", "jitter": "3ms"}}
        short = {"nodes": 4, "adversaries": faulty(4, "equivocate"), "corrupt": "random"}
        sweep = "--backend sim --jobs 1 --seeds 0.."
        rows = [
            ("n = 4, 20 runs of 1,000 cycles", {**long, "nodes": 4}, f"{sweep}20"),
            ("n = 7, 4 runs of 1,000 cycles", {**long, "nodes": 7}, f"{sweep}4"),
            ("n = 4, 2,000 runs of 10 cycles under attack", short, f"{sweep}2000"),
        ]
        table(f"work | {commit} | now | speed", (built_in_row(*row, baseline) for row in rows))


if __name__ == "__main__":
    main()
