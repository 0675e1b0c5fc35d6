"""Deliveries a second on one core: the whole protocol and its checker, beside bare traffic."""

import os
import statistics
import subprocess

from common import REPO, call, orchestrator, table

BASELINES = REPO / "benchmarks/simulators"
CYCLES = 1000
ROUNDS = 5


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
    ours, madsim, turmoil = (statistics.median(rates) for rates in zip(*rounds))
    return [n, *(f"{rate / 1e6:.2f}" for rate in (ours, madsim, turmoil)), f"{ours / madsim:.1f}", f"{ours / turmoil:.1f}"]


if __name__ == "__main__":
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=BASELINES, check=True)
    orchestrator()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    table("n | Pulsebed (millions) | madsim | turmoil | times madsim | times turmoil", map(compare, (4, 7)))
