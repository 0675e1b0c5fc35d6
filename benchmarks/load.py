"""Verdicts of real runs while every CPU is kept busy by other work. Exits with 1 on a false one."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass

from common import REPO, Json, measure, orchestrator, scratch, table

BURNERS_PER_CPU = 2
AT_ONCE = 5
SUPPORT = REPO / "orchestrator/tests/support"
PAUSE = "faults: [{at: 3 cycles, for: 1.5 cycles, pause: 1}]\n"


@dataclass
class Runs:
    what: str
    topologies: list[str]
    backend: str
    seeds: int
    false_verdict: str
    culprit: int | None = None


def python_node(bug: str) -> str:
    protocol = json.dumps({"command": ["python3", str(SUPPORT / "flawed_node.py"), bug]})
    return f"{(SUPPORT / 'flawed_node.yaml').read_text()}name: '{bug or 'sound'}'\nprotocol: {protocol}\n"


def all_runs() -> list[Runs]:
    quickstart = [(REPO / "topologies/quickstart.yaml").read_text()]
    controls = [path.read_text() for path in sorted((REPO / "topologies/controls").iterdir())]
    bypass = [json.dumps({"nodes": 4, "protocol": {"command": ["python3", str(SUPPORT / "bypass.py"), orchestrator()]}})]
    sound = [python_node("")]
    paused = [python_node("").replace("7 cycles", "9 cycles") + PAUSE]
    flawed = [python_node(bug) for bug in subprocess.check_output([sys.executable, SUPPORT / "flawed_node.py", "--list"], text=True).split()]
    return [
        Runs("the quickstart", quickstart, "docker", 25, "fail"),
        Runs("the quickstart", quickstart, "process", 25, "fail"),
        Runs("a sound Python node", sound, "docker", 20, "fail"),
        Runs("a sound Python node", sound, "process", 25, "fail"),
        Runs("the same, with a pause", paused, "process", 15, "fail"),
        Runs("the failing controls", controls, "docker", 3, "pass"),
        Runs("the failing controls", controls, "process", 4, "pass"),
        Runs("nodes that bypass the shaper", bypass, "process", 5, "pass"),
        Runs(f"{len(flawed)} Python nodes with a bug", flawed, "docker", 1, "pass", culprit=2),
        Runs(f"{len(flawed)} Python nodes with a bug", flawed, "process", 3, "pass", culprit=2),
    ]


def verdicts(runs: Runs, false_ones: list[str]) -> list[object]:
    with scratch() as work:
        (work / "all").mkdir()
        for index, topology in enumerate(runs.topologies):
            (work / f"all/{index}.yaml").write_text(topology)
        flags = f"--backend {runs.backend} --seeds 0..{runs.seeds} --jobs {AT_ONCE} --format json".split()
        tallies: list[Json] = measure(orchestrator(), "run", work / "all", *flags, "--out", work / "out").json["topologies"]
    named = 0
    for name, surprise in ((tally["name"], it) for tally in tallies for it in tally["unexpected"]):
        is_named = any(words in surprise["reason"] for words in (f"node {runs.culprit} ", f"[{runs.culprit}] did not"))
        named += is_named
        if not is_named:
            print(f"{name}: {surprise['reason']}", file=sys.stderr)
    false_ones += [tally["name"] for tally in tallies if tally[runs.false_verdict]]
    counts = [sum(tally[count] for tally in tallies) for count in ("runs", "pass", "fail", "inconclusive")]
    return [runs.what, runs.backend, *counts, "" if runs.culprit is None else named]


if __name__ == "__main__":
    sets, count = all_runs(), BURNERS_PER_CPU * len(os.sched_getaffinity(0))
    burners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    false_ones: list[str] = []
    try:
        table("runs of | backend | runs | pass | fail | inconclusive | name the node", (verdicts(it, false_ones) for it in sets))
    finally:
        for burner in burners:
            burner.kill()
    sys.exit(f"false verdicts: {', '.join(false_ones)}" if false_ones else 0)
