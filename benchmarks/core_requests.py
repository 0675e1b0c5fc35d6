"""How fast the simulator drives a core, beside a bare ping-pong of the same requests."""

import json
import os
import statistics
import subprocess
import sys
from collections import Counter
from pathlib import Path

from common import REPO, Json, faulty, measure, orchestrator, scratch, table

CORE = [sys.executable, str(REPO / "orchestrator/starters/node.py")]
ROUNDS = 5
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


def run(topology: Json, flags: str) -> float:
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps(topology))
        return measure(orchestrator(), "run", work / "t.yaml", "--out", work / "out", *flags.split()).seconds


def requests_of(topology: Json) -> list[tuple[int, bytes]]:
    """What each node is asked in the run itself, in order: not in the learning run before it, nor in the repeat after."""
    with scratch() as work:
        (work / "note.py").write_text(NOTE_AND_PASS_ON)
        recorder = ["sh", "-c", '"$1" "$0/note.py" "$0/asked" | "$@"', str(work), *CORE]
        run({**topology, "protocol": {"core": recorder}}, "--backend sim")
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
    together = [(0, request) for _, request in sorted(apart, key=lambda request: request[0])]
    rounds = [
        (run(topology, "--backend sim"), ping_pong(apart, driver), ping_pong(together, driver))
        for _ in range(ROUNDS)
    ]
    rate = len(apart) / statistics.median(times[0] for times in rounds)
    shares = (statistics.median(times[bare] / times[0] for times in rounds) for bare in (1, 2))
    return [n, adversary or "none", len(cpus), f"{len(apart):,}", f"{rate:,.0f}", *(f"{share:.0%}" for share in shares)]


def main() -> None:
    orchestrator()
    every_cpu = os.sched_getaffinity(0)
    one_cpu = {max(every_cpu)}
    with scratch() as work:
        subprocess.run(["cc", "-O2", "-o", work / "ping-pong", REPO / "benchmarks/ping_pong.c"], check=True)
        cases = [(4, 4000, "", one_cpu), (4, 4000, "", every_cpu), (7, 1500, "liar", one_cpu), (7, 1500, "liar", every_cpu)]
        heading = "n | adversary | CPUs | requests | a second | of a ping-pong with n processes | with one"
        table(heading, (core_row(*case, work / "ping-pong") for case in cases))


if __name__ == "__main__":
    main()
