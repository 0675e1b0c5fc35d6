"""Hunts each reading of the paper's figure over both agreements. Usage: readings.py all | repaired."""

import json
import sys

from common import Json, asked_parts, call, in_units, smallest_cycle, table

LATER_REPAIRS = {"countdown": "capped", "spacing": "recorded"}
FIRST_READINGS: list[Json] = [{"separation": "printed"}, {"reset": "add"}, {"reset": "move"}]
READINGS: list[Json] = [
    {"separation": "printed", "reset": "add"},
    {"separation": "printed", "reset": "move"},
    *FIRST_READINGS,
    {},
    *(reading | LATER_REPAIRS for reading in FIRST_READINGS),
    {"spacing": "recorded"},
    {"countdown": "capped"},
    LATER_REPAIRS,
]
# The agreement, n, the cycle as a multiple of the smallest, and the runs.
SYSTEMS = [
    ("ideal", 4, 1, 200_000),
    ("ideal", 4, 2, 200_000),
    ("ideal", 7, 1, 100_000),
    ("ideal", 7, 2, 100_000),
    ("own", 4, 1, 100_000),
    ("own", 7, 1, 20_000),
]
# n, the cycle in d, and the runs: the smallest cycle, twice that, and at n = 7 also 2Δ + 12d.
REPAIRED = [(4, 49, 3_000_000), (4, 98, 3_000_000), (7, 63, 1_500_000), (7, 110, 1_500_000), (7, 126, 1_500_000)]


def hunt(reading: Json, agreement: str, n: int, cycle: int, runs: int, seed: int) -> Json:
    topology = {"nodes": n, "cycle": f"{cycle}d", "protocol": reading | {"agreement": agreement}}
    findings = call("hunt", topology, f"--time 10min --runs {runs} --seed {seed}").json
    found = findings["counterexample"]
    print(json.dumps(topology), findings["runs"], json.dumps(found["violation"] if found else findings["closest"]), file=sys.stderr)
    if found and agreement == "ideal" and found["violation"]["property"] == "agreement":
        sys.exit("the black box broke one of its own properties")
    return findings


def outcome(findings: Json) -> str:
    found = findings["counterexample"]
    return f"{found['violation']['kind']} after {findings['runs']:,}" if found else "none"


def short_hunts(reading: Json) -> list[object]:
    hunts = (hunt(reading, agreement, n, smallest_cycle(n) * multiple, runs, seed=1) for agreement, n, multiple, runs in SYSTEMS)
    return [json.dumps(reading), *map(outcome, hunts)]


def long_hunt(n: int, cycle_in_d: int, runs: int) -> list[object]:
    findings = hunt(LATER_REPAIRS, "ideal", n, cycle_in_d, runs, seed=2)
    worst = {it["bound"]: in_units(findings, it["bound"], it["worst_ms"]) for it in findings["closest"]}
    figures = (f"{worst[bound]:.2f}" if worst else "-" for bound in ["skew", "longest-cycle", "shortest-cycle", "stabilization"])
    return [n, cycle_in_d, f"{findings['runs']:,}", outcome(findings), *figures]


if __name__ == "__main__":
    parts = asked_parts("all", "repaired", all_by_default=False)
    if "all" in parts:
        heads = (f"{agreement}, n = {n}, {multiple} × cycle" for agreement, n, multiple, _ in SYSTEMS)
        table(" | ".join(["reading", *heads]), map(short_hunts, READINGS))
    if "repaired" in parts:
        head = "n | cycle, in d | runs | violation | skew, in d | longest cycle | shortest | cycles to stabilize"
        table(head, (long_hunt(*system) for system in REPAIRED))
