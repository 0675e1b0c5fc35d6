"""Verdicts of real runs while every core is kept busy by other work."""

import os
import subprocess
import sys

from common import REPO, Json, measure, orchestrator, scratch, table

BURNERS_PER_CORE = 2
AT_ONCE = 5
SABOTAGE = f"""
nodes: 4
protocol: {{command: [python3, {REPO}/orchestrator/tests/support/bypass.py, %s]}}
"""


def verdicts(what: str, topologies: list[str], backend: str, seeds: int) -> list[object]:
    with scratch() as work:
        (work / "sabotaged.yaml").write_text(SABOTAGE % orchestrator())
        files = [work / name if name == "sabotaged.yaml" else REPO / "topologies" / name for name in topologies]
        flags = f"--backend {backend} --seeds 0..{seeds} --jobs {AT_ONCE} --format json".split()
        tallies: list[Json] = measure(orchestrator(), "run", *files, *flags, "--out", work / "out").json["topologies"]
    for surprise in (surprise for tally in tallies for surprise in tally["unexpected"]):
        print(surprise["reason"], file=sys.stderr)
    return [what, backend, *(sum(tally[count] for tally in tallies) for count in ("runs", "pass", "fail", "inconclusive"))]


if __name__ == "__main__":
    orchestrator()
    count = BURNERS_PER_CORE * len(os.sched_getaffinity(0))
    burners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        sets = [
            ("default protocol", ["quickstart.yaml"], "docker", 25),
            ("default protocol", ["quickstart.yaml"], "process", 25),
            ("failing controls", ["controls"], "docker", 3),
            ("failing controls", ["controls"], "process", 4),
            ("shaper bypassed", ["sabotaged.yaml"], "process", 5),
        ]
        table("runs of | backend | runs | pass | fail | inconclusive", (verdicts(*it) for it in sets))
    finally:
        for burner in burners:
            burner.kill()
