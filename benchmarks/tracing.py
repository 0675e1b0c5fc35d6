"""What tracing costs, beside `--no-trace`. Usage: tracing.py [real] [simulator]; both by default."""

import statistics
from collections.abc import Iterator

from common import Json, asked_parts, call, faulty, table
from real import BRIEF, attacked

MODES = ["--no-trace", "", "--trace"]
# The smallest d with which 16 nodes pass.
NODES, D_MS = 16, 20
REAL_ROUNDS, SIMULATED_ROUNDS = 15, 7


def in_turns(topology: Json, flags: str, modes: list[str], rounds: int) -> list[list[tuple[Json, float, float]]]:
    """For each mode: the report, the seconds and the megabytes of each round."""
    results: list[list[tuple[Json, float, float]]] = [[] for _ in modes]
    for turn in range(rounds * len(modes)):
        # Each round starts with another, so that none always follows the same one.
        index = (turn + turn // len(modes)) % len(modes)
        measured = call("run", topology, f"{flags} {modes[index]}")
        results[index].append((measured.json, measured.seconds, measured.peak_mb))
    return results


def real() -> Iterator[list[object]]:
    results = in_turns(attacked(NODES, D_MS, **BRIEF), "--backend docker --shaper relay --seed 1", MODES, REAL_ROUNDS)
    for name, runs in zip(MODES, results):
        cells = []
        for key in ("mean_delay_ms", "max_delay_ms"):
            own, theirs = ([report["network"][key] for report, *_ in it] for it in (runs, results[0]))
            added = statistics.median(own) - statistics.median(theirs)
            cells += [f"{statistics.median(own):.2f} ({min(own):.2f} to {max(own):.2f})", f"{added / D_MS:+.1%}"]
        passes = sum(report["verdict"] == "pass" for report, *_ in runs)
        yield [name or "the default", f"{passes} of {len(runs)}", *cells, f"{max(it[2] for it in runs):.0f}"]


def simulator() -> Iterator[list[object]]:
    sound = {"nodes": 7, "adversaries": faulty(7, "equivocate"), "corrupt": "random"}
    flawed = {"protocol": "as-printed", "corrupt": [{"nodes": 0, "countdown": "10d", "last_pulse": "20d"}, {"nodes": [1, 2], "countdown": "10d"}], "seed": 1}
    for work, topology, flags, modes in [
        ("a sweep of 1,000 seeds, n = 7", sound, "--seeds 0..1000 --jobs 1", MODES[:2]),
        ("a pass of 1,000 cycles, n = 7", {**sound, "seed": 1, "duration": "1000 cycles"}, "", MODES),
        ("a failure, n = 4", {**flawed, "nodes": 4, "adversaries": faulty(4, "late-decider")}, "", MODES[:2]),
        ("a failure, n = 31", {**sound, "nodes": 31, "seed": 1, "adversaries": faulty(31, "equivocate"), "spec": {"skew": "0.01d"}}, "", MODES[:2]),
    ]:
        before, *others = in_turns(topology, f"--backend sim {flags}", modes, SIMULATED_ROUNDS)
        ratios = [statistics.median(own[1] / theirs[1] for own, theirs in zip(runs, before)) for runs in others]
        cells = [f"{ratio:.2f} ({max(it[2] for it in runs):.0f} MB)" for ratio, runs in zip(ratios, others)]
        yield [work, f"{statistics.median(it[1] for it in before):.2f} s ({max(it[2] for it in before):.0f} MB)", *cells]


if __name__ == "__main__":
    parts = asked_parts("real", "simulator")
    if "real" in parts:
        table("run | pass | mean delay (ms) | added, of d | longest delay (ms) | added, of d | orchestrator (MB)", real())
    if "simulator" in parts:
        table("work | `--no-trace` | the default | `--trace`", simulator())
