"""What it costs to be a guest: a core beside a bare ping-pong, and the built-in protocol beside an earlier commit.

Usage: guests.py [COMMIT]. BASELINE may name that commit's binary, to spare its build.
"""

import json
import os
import statistics
import subprocess
import sys
from collections import Counter
from pathlib import Path

from common import FIRST_RELEASE, REPO, Json, baseline_binary, faulty, measure, orchestrator, scratch, table

CORE = [sys.executable, str(REPO / "orchestrator/starters/node.py")]
CORE_ROUNDS = 5
BUILT_IN_ROUNDS = 7
# Notes each request under the process, and its count of `init`, and passes it on.
NOTE_AND_PASS_ON = """
import os, sys
with open(sys.argv[1], "ab", buffering=0) as asked:
    inits = 0
    for line in sys.stdin.buffer:
        inits += line.startswith(b'{"op":"init"')
        asked.write(b"%d.%d %s" % (os.getpid(), inits, line))
        os.write(1, line)
"""


def run(binary: str, topology: Json, flags: str) -> float:
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps(topology))
        return measure(binary, "run", work / "t.yaml", "--out", work / "out", *flags.split()).seconds


def requests_of(topology: Json) -> list[tuple[int, bytes]]:
    """What each node is asked in the run itself, in order: not in the rehearsal before it, nor in the repeat after."""
    with scratch() as work:
        (work / "note.py").write_text(NOTE_AND_PASS_ON)
        recorder = ["sh", "-c", '"$1" "$0/note.py" "$0/asked" | "$@"', str(work), *CORE]
        run(orchestrator(), {**topology, "protocol": {"core": recorder}}, "--backend sim")
        lines = [line.split(b" ", 1) for line in (work / "asked").read_bytes().splitlines(keepends=True)]
    lives = [life for life, _ in Counter(life for life, _ in lines).most_common(topology["nodes"])]
    return [(lives.index(life), request) for life, request in lines if life in lives]


def ping_pong(requests: list[tuple[int, bytes]], driver: Path) -> float:
    with scratch() as work:
        (work / "requests").write_bytes(b"".join(b"%d%s" % request for request in requests))
        return float(subprocess.check_output([driver, work / "requests", *CORE]))


def core_row(n: int, cycles: int, adversary: str, cpus: set[int], driver: Path) -> list[object]:
    os.sched_setaffinity(0, cpus)
    topology: Json = {"nodes": n, "seed": 1, "cycle": "1s", "duration": f"{cycles} cycles", "protocol": {"core": CORE}}
    topology |= {"adversaries": faulty(n, adversary)} if adversary else {}
    apart = requests_of(topology)
    together = [(0, request) for _, request in sorted(apart, key=lambda it: it[0])]
    rounds = [
        (run(orchestrator(), topology, "--backend sim"), ping_pong(apart, driver), ping_pong(together, driver))
        for _ in range(CORE_ROUNDS)
    ]
    rate = len(apart) / statistics.median(times[0] for times in rounds)
    shares = (statistics.median(times[bare] / times[0] for times in rounds) for bare in (1, 2))
    return [n, adversary or "none", len(cpus), f"{len(apart):,}", f"{rate:,.0f}", *(f"{share:.0%}" for share in shares)]


def cpu_seconds(binaries: list[str], topology: Json, flags: str) -> list[float]:
    """All run at once and take turns on one CPU, so that its changing speed is the same for each."""
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps(topology))
        commands = ([it, "run", "t.yaml", "--out", f"out{index}", *flags.split()] for index, it in enumerate(binaries))
        children = [subprocess.Popen(it, cwd=work, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for it in commands]
        ends = [os.wait4(child.pid, 0) for child in children]
    assert all(status == 0 for _, status, _ in ends), "a sweep did not pass"
    return [usage.ru_utime + usage.ru_stime for _, _, usage in ends]


def built_in_row(what: str, topology: Json, flags: str, baseline: str) -> list[object]:
    rounds = [cpu_seconds([baseline, orchestrator()], topology, flags) for _ in range(BUILT_IN_ROUNDS)]
    then, now = (statistics.median(times) for times in zip(*rounds))
    speeds = sorted(then / now for then, now in rounds)
    return [what, f"{then:.2f} s", f"{now:.2f} s", f"{statistics.median(speeds):.2f} ({speeds[0]:.2f} to {speeds[-1]:.2f})"]


def main() -> None:
    commit = sys.argv[1] if len(sys.argv) > 1 else FIRST_RELEASE
    orchestrator()
    every_cpu = os.sched_getaffinity(0)
    one_cpu = {max(every_cpu)}
    with scratch() as work:
        baseline = baseline_binary(commit)
        subprocess.run(["cc", "-O2", "-o", work / "ping-pong", REPO / "benchmarks/ping_pong.c"], check=True)
        cases = [(4, 4000, "", one_cpu), (4, 4000, "", every_cpu), (7, 1500, "liar", one_cpu), (7, 1500, "liar", every_cpu)]
        heading = "n | adversary | CPUs | requests | a second | of a ping-pong with n processes | with one"
        table(heading, (core_row(*case, work / "ping-pong") for case in cases))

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
