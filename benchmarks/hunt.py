"""The search on the default protocol. Usage: hunt.py flaws | unguided | mutants | repaired | control.

With ORCHESTRATOR set to an older binary, it shows what that release finds.
"""

import json
import statistics
import sys

from common import Json, Measured, asked_parts, call, in_units, measure, orchestrator, table

# The search was tuned on seeds up to 20.
SEEDS = range(1001, 1011)
FLAWS = [{"separation": "printed"}, {"reset": "add"}, {"reset": "move"}]
LIMIT_S = 35
# Runs for each size and drift. A deadline of 3 cycles is stricter than the paper's, and makes runs shorter.
CONTROL = (4, "1000ppm", 3_000_000)
REPAIRED = [(10, "1000ppm", 120_000), (7, "1000ppm", 400_000), CONTROL, (4, "0", 1_500_000)]
# It needs drift, and far more runs than the others. So it is the control of `repaired`, and gets the same search.
DRIFT_MUTANT = "flat-windows"


def timed(protocol: Json, seed: int, flags: str = "") -> Measured:
    done = call("hunt", {"nodes": 4, "protocol": protocol}, f"--time {LIMIT_S}s --seed {seed} {flags}")
    print(protocol, seed, flags, f"{done.seconds:.2f} s", file=sys.stderr)
    return done


def summary(hunts: list[Measured]) -> list[object]:
    rules = [found["rules"] for it in hunts if (found := it.json["counterexample"])]
    seconds = [it.seconds for it in hunts]
    return [len(rules), f"{statistics.median(seconds):.2f} s", f"{max(seconds):.2f} s", max(rules, default="-")]


def flaw(protocol: Json) -> list[object]:
    """From the command's start to its end. A hunt that runs out of time counts with that time."""
    return [json.dumps(protocol), *summary([timed(protocol, seed) for seed in SEEDS])]


def unguided(protocol: Json) -> list[object]:
    """It gets, for each seed, as many runs as the guided search took."""
    hunts = [timed(protocol, seed, f"--unguided --runs {timed(protocol, seed).json['runs']}").json for seed in SEEDS]
    return [json.dumps(protocol), sum(bool(it["counterexample"]) for it in hunts), f"{sum(it['runs'] for it in hunts):,}"]


def mutant(name: str) -> list[object]:
    findings = call("hunt", {"nodes": 4, "protocol": {"mutant": name}}, f"--time 60s --seed {SEEDS[0]}").json
    found = findings["counterexample"]
    return [f"`{name}`", f"{findings['search_seconds']:.1f} s", *([found["violation"]["kind"], found["rules"]] if found else ["not found", "-"])]


def long_hunt(n: int, drift: str, runs: int, protocol: Json, seed: int = 1) -> Json:
    topology = {"nodes": n, "drift": drift, "protocol": protocol, "spec": {"converge_within": "3 cycles"}}
    findings = call("hunt", topology, f"--time 19min --runs {runs} --seed {seed}").json
    print(json.dumps(findings), file=sys.stderr)
    return findings


def outcome(findings: Json) -> list[object]:
    found = findings["counterexample"]
    return [f"{findings['runs']:,}", f"{findings['search_seconds']:.0f} s", found["violation"]["kind"] if found else "none"]


def closest(findings: Json, bound: str) -> str:
    """The worst value and its limit."""
    approach = next((it for it in findings["closest"] if it["bound"] == bound), None)
    if not approach:
        return "-"
    return " of ".join(f"{in_units(findings, bound, approach[key]):.3f}" for key in ["worst_ms", "limit_ms"])


if __name__ == "__main__":
    parts = asked_parts("flaws", "unguided", "mutants", "repaired", "control", all_by_default=False)
    if "flaws" in parts:
        table("protocol | found | median | slowest | most rules", map(flaw, FLAWS))
    if "unguided" in parts:
        table("protocol | unguided: found | runs", map(unguided, FLAWS))
    if "mutants" in parts:
        names = [it["const"] for it in measure(orchestrator(), "schema").json["definitions"]["MutantName"]["anyOf"]]
        table("mutant | time | violation | rules", (mutant(name) for name in names if name != DRIFT_MUTANT))
    if "repaired" in parts:
        hunts = {f"n = {n}, {drift}": long_hunt(n, drift, runs, {}) for n, drift, runs in REPAIRED}
        table("system | runs | time | violation", ([name, *outcome(it)] for name, it in hunts.items()))
        bounds = dict.fromkeys(approach["bound"] for it in hunts.values() for approach in it["closest"])
        table(" | ".join(["bound", *hunts]), ([bound, *(closest(it, bound) for it in hunts.values())] for bound in bounds))
    if "control" in parts:
        controls = {seed: long_hunt(*CONTROL, {"mutant": DRIFT_MUTANT}, seed) for seed in SEEDS}
        runs, seconds = (statistics.median(it[key] for it in controls.values()) for key in ["runs", "search_seconds"])
        table("seed | runs | time | violation", [*([seed, *outcome(it)] for seed, it in controls.items()), ["median", f"{runs:,.0f}", f"{seconds:.1f} s", ""]])
