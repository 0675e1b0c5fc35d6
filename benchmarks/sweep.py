"""Over 100,000 seeds of the default protocol: every size, adversary, corruption and drift."""

import itertools

from common import Json, call, faulty, smallest_cycle, table

ADVERSARIES = "silent crash equivocate replay random garbage flood twins rusher stretcher late-decider antiphase".split()
CORRUPTIONS: list[object] = ["random", "bits", "antiphase", {"nodes": 0, "countdown": "10d", "last_pulse": "20d", "proposers": "all"}]
NETWORKS = [{"delay": "0.5d", "jitter": "0.5d"}, {"delay": "1d"}, {"delay": "0.3d", "jitter": "0.15d"}]
DRIFTS = ["0", "100ppm", "1000ppm"]
# A large system costs more, and gets fewer seeds for each of its 432 settings.
SEEDS = {4: 130, 5: 60, 7: 30, 10: 12}


def sweep(n: int) -> list[object]:
    tallies: list[Json] = []
    for index, (adversary, corrupt, network, drift) in enumerate(itertools.product(ADVERSARIES, CORRUPTIONS, NETWORKS, DRIFTS)):
        topology = {"nodes": n, "duration": "8.5 cycles", "adversaries": faulty(n, adversary), "corrupt": corrupt, "network": network, "drift": drift}
        first = n * 1_000_000 + index * SEEDS[n]
        tallies += call("run", topology, f"--backend sim --seeds {first}..{first + SEEDS[n]}").json["topologies"]
        if tallies[-1]["unexpected"]:
            print(topology, tallies[-1]["unexpected"][0])
    d, cycle = 20.0, 20.0 * smallest_cycle(n)
    return [
        n,
        *(f"{sum(tally[count] for tally in tallies):,}" for count in ("runs", "fail", "inconclusive")),
        f"{max(tally['stabilized_after_ms']['max'] for tally in tallies) / cycle:.2f}",
        f"{max(tally['max_skew_ms']['p99'] for tally in tallies) / d:.2f}d",
    ]


if __name__ == "__main__":
    table("n | seeds | fail | inconclusive | slowest to stabilize (cycles) | skew, worst setting's p99", map(sweep, SEEDS))
