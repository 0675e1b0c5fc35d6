"""The search. Usage: hunt.py [flaws] [mutants] [repaired] [control]; all four by default."""

import json
import statistics
import sys

from common import Json, call, orchestrator, measure, scratch, table

SEEDS = range(1, 6)
FLAWS = [({"separation": "printed"}, 40), ({"reset": "add"}, 120), ({"reset": "move"}, 120)]
# Runs for each size and drift. A deadline of 3 cycles is stricter than the paper's, and makes runs shorter.
REPAIRED = [(10, "1000ppm", 40_000), (7, "1000ppm", 160_000), (5, "1000ppm", 400_000), (4, "1000ppm", 5_400_000), (4, "0", 4_000_000)]
# It needs drift, and far more runs than the others. So it is the control of `repaired`, and gets the same search.
DRIFT_MUTANT = "flat-windows"


def guided(topology: Json, limit: int, seed: int) -> Json:
    """A hunt's findings. `validity` is the slowest agreement on a correct general in its counterexample, in d."""
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps(topology))
        flags = f"--time {limit}s --seed {seed} --format json".split()
        findings = measure(orchestrator(), "hunt", work / "t.yaml", "--out", work / "found", *flags).json
        if findings["counterexample"]:
            replay = measure(orchestrator(), "run", work / "found/counterexample.yaml", "--out", work / "out", "--format", "json").json
            [validity] = [it["worst_ms"] for it in replay["agreement"]["properties"] if it["kind"] == "validity"]
            findings["validity"] = (validity or 0) / replay["d_ms"]
    print(topology, seed, findings["search_seconds"], findings.get("validity"), file=sys.stderr)
    return findings


def flaw(protocol: Json, limit: int, hunts: list[Json]) -> list[object]:
    """Unguided search gets, for each seed, as many runs as the guided one took."""
    topology = {"nodes": 4, "protocol": protocol}
    unguided = [call("hunt", topology, f"--unguided --time 10min --runs {it['runs']} --seed {it['seed']}").json for it in hunts]
    seconds = [it["search_seconds"] for it in hunts]
    found = [it for it in hunts if it["counterexample"]]
    return [
        json.dumps(protocol),
        f"{len(found)} of {len(SEEDS)} within {limit} s",
        f"{statistics.median(seconds):.1f} s",
        f"{max(seconds):.1f} s",
        max((it["counterexample"]["rules"] for it in found), default="-"),
        sum(it["validity"] <= 3 for it in found),
        f"{sum(bool(it['counterexample']) for it in unguided)} in {sum(it['runs'] for it in unguided):,} runs",
    ]


def mutant(name: str) -> list[object]:
    findings = call("hunt", {"nodes": 4, "protocol": {"mutant": name}}, "--time 60s --seed 1").json
    found = findings["counterexample"]
    return [f"`{name}`", f"{findings['search_seconds']:.1f} s", *([found["violation"]["kind"], found["rules"]] if found else ["not found", "-"])]


def long_hunt(n: int, drift: str, runs: int, protocol: Json) -> Json:
    topology = {"nodes": n, "drift": drift, "protocol": protocol, "spec": {"converge_within": "3 cycles"}}
    findings = call("hunt", topology, f"--time 1000min --runs {runs} --seed 1").json
    print(json.dumps(findings), file=sys.stderr)
    return findings


def outcome(findings: Json) -> list[object]:
    found = findings["counterexample"]
    return [f"{findings['runs']:,}", f"{findings['search_seconds']:.0f} s", found["violation"]["kind"] if found else "none"]


def closest(findings: Json, bound: str) -> str:
    """The worst value and its limit: in cycles, in d past the cycle, or in d."""
    approach = next((it for it in findings["closest"] if it["bound"] == bound), None)
    if not approach:
        return "-"
    d, cycle = findings["d_ms"], findings["cycle_ms"]
    zero, unit = (0, cycle) if bound == "stabilization" else (cycle if bound.endswith("-cycle") else 0, d)
    return " of ".join(f"{(approach[key] - zero) / unit:.3f}" for key in ["worst_ms", "limit_ms"])


if __name__ == "__main__":
    parts = sys.argv[1:] or ["flaws", "mutants", "repaired", "control"]
    if "flaws" in parts:
        # Only these are timed, and need the machine to themselves.
        timed = [(it, limit, [guided({"nodes": 4, "protocol": it}, limit, seed) for seed in SEEDS]) for it, limit in FLAWS]
        table("protocol | found | median | slowest | most rules | within the paper's 3d | unguided found", (flaw(*it) for it in timed))
    if "mutants" in parts:
        names = [it["const"] for it in measure(orchestrator(), "schema").json["definitions"]["MutantName"]["anyOf"]]
        table("mutant | time | violation | rules", (mutant(name) for name in names if name != DRIFT_MUTANT))
    if "repaired" in parts:
        hunts = {f"n = {n}, {drift}": long_hunt(n, drift, runs, {}) for n, drift, runs in REPAIRED}
        table("system | runs | time | violation", ([name, *outcome(it)] for name, it in hunts.items()))
        bounds = dict.fromkeys(approach["bound"] for it in hunts.values() for approach in it["closest"])
        table(" | ".join(["bound", *hunts]), ([bound, *(closest(it, bound) for it in hunts.values())] for bound in bounds))
    if "control" in parts:
        table("runs | time | violation", [outcome(long_hunt(4, "1000ppm", 5_400_000, {"mutant": DRIFT_MUTANT}))])
