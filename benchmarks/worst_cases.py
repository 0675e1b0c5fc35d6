"""The hunt on counting algorithms whose worst cases are known. Usage: worst_cases.py FOLDER.

FOLDER has the tables of github.com/suomela/counting, whose names such as alg-3-4-1-7-c.txt give the count of states, of
nodes, of faults, and of rounds at worst. Each table is relabelled for each seed. BASELINE may name the binary of an
earlier commit, which is then run beside this one.
"""

import json
import os
import random
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

from common import REPO, measure, orchestrator, scratch, table

SEEDS = (1, 2, 3)
LIMIT_S = 30
BASELINE_LIMIT_S = 10
BEYOND_S = 10


@dataclass
class Algorithm:
    path: Path

    def number(self, index: int) -> int:
        return int(self.path.stem.split("-")[index])

    @property
    def rounds(self) -> int:
        return self.number(4)

    def relabelled(self, seed: int) -> str:
        """The same algorithm, with the nodes in another order and the states past the two counts renamed."""
        dice = random.Random(seed)
        order = dice.sample(range(self.number(2)), self.number(2))
        others = [str(state) for state in range(2, self.number(1))]
        names = str.maketrans("".join(others), "".join(dice.sample(others, len(others))))
        rows = (line.translate(names).split() for line in self.path.read_text().splitlines() if line)
        return "".join(" ".join("".join(states[node] for node in order) for states in row) + "\n" for row in rows)

    def hunt(self, binary: str, seed: int, rounds: int, seconds: int) -> tuple[bool, float, float]:
        """Whether it breaks the claim to need fewer than `rounds`, the time of the command, and the most rounds seen."""
        with scratch() as work:
            (work / "table.txt").write_text(self.relabelled(seed))
            # Round r pulses after r + 1 cycles.
            spec = {"skew": "1ms", "cycle_min": "99ms", "cycle_max": "101ms", "agree_on": ["count"], "converge_within": f"{rounds}.5 cycles"}
            core = ["python3", str(REPO / "benchmarks/cores/counting.py"), "table.txt"]
            topology = {"nodes": self.number(2), "f": 1, "d": "5ms", "d_min": "5ms", "cycle": "100ms", "protocol": {"core": core}, "spec": spec}
            (work / "t.yaml").write_text(json.dumps(topology))
            done = measure(binary, "hunt", work / "t.yaml", "--out", work / "found", *f"--seed {seed} --time {seconds}s --format json".split())
            replay = [binary, "run", str(work / "found/counterexample.yaml"), "--out", str(work / "run"), "--format", "json"]
            is_broken = bool(done.json["counterexample"]) and measure(*replay).json["verdict"] == "fail"
        worst_ms = max((it["worst_ms"] for it in done.json["closest"] if it["bound"] == "stabilization"), default=0)
        print(f"{self.path.stem}, seed {seed}, {rounds} rounds: {is_broken}, {done.seconds:.1f} s", file=sys.stderr)
        return is_broken, done.seconds, worst_ms / 100 - 1


def summary(algorithm: Algorithm, binary: str, limit_s: int) -> list[str]:
    hunts = [algorithm.hunt(binary, seed, algorithm.rounds, limit_s) for seed in SEEDS]
    seconds = [seconds for is_broken, seconds, _ in hunts if is_broken]
    return [f"{len(seconds)} of {len(SEEDS)}", *(f"{pick(seconds):.1f} s" if seconds else "-" for pick in (statistics.median, max))]


def row(algorithm: Algorithm) -> list[object]:
    is_broken, _, most_rounds = algorithm.hunt(orchestrator(), SEEDS[0], algorithm.rounds + 1, BEYOND_S)
    baseline = summary(algorithm, binary, BASELINE_LIMIT_S) if (binary := os.environ.get("BASELINE")) else []
    reached = summary(algorithm, orchestrator(), LIMIT_S)
    return [f"`{algorithm.path.stem}`", algorithm.rounds, *reached, "BROKEN" if is_broken else f"{most_rounds:.0f}", *baseline]


if __name__ == "__main__":
    algorithms = [Algorithm(path) for folder in sys.argv[1:] for path in sorted(Path(folder).glob("alg-*.txt"))]
    if not algorithms:
        sys.exit("name a folder that has the tables")
    head = "table | rounds at worst | reached | median | slowest | rounds seen with one to spare"
    table(head + (" | baseline: reached | median | slowest" if os.environ.get("BASELINE") else ""), map(row, algorithms))
