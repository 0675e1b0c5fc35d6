"""Deliveries a second on one CPU: the whole protocol and its checker, beside bare traffic."""

import os
import statistics
import subprocess

from common import REPO, call, orchestrator, table

BASELINES = REPO / "benchmarks/simulators"
CYCLES = 1000
ROUNDS = 15


def baseline(name: str, n: int, cycles: int) -> float:
    output = subprocess.check_output([BASELINES / "target/release" / name, str(n), str(cycles)], text=True)
    deliveries, seconds = map(float, output.split())
    return deliveries / seconds


def compare(n: int) -> list[object]:
    topology = {"nodes": n, "duration": f"{CYCLES} cycles", "network": {"delay": "6ms", "jitter": "3ms"}}
    seeds = 80 // n
    # Without faults every seed sends the same messages, but for the last cycle's.
    deliveries = call("run", topology, "--backend sim --seed 0").json["network"]["datagrams_received"] * seeds
    rounds = []
    for _ in range(ROUNDS):
        ours = deliveries / call("run", topology, f"--backend sim --seeds 0..{seeds} --jobs 1").seconds
        rounds.append((ours, baseline("madsim", n, CYCLES), baseline("turmoil", n, CYCLES)))
    # A host's speed comes and goes, so each ratio is taken within its round.
    ratios = [sorted(rates[0] / rates[other] for rates in rounds) for other in (1, 2)]
    medians = (f"{statistics.median(rates) / 1e6:.2f}" for rates in zip(*rounds))
    return [n, *medians, *(f"{statistics.median(it):.1f} ({it[0]:.1f} to {it[-1]:.1f})" for it in ratios)]


if __name__ == "__main__":
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=BASELINES, check=True)
    orchestrator()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    table("n | Pulsebed (millions) | madsim | turmoil | times madsim | times turmoil", map(compare, (4, 7)))
