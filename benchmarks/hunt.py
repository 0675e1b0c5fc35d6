"""The search. Usage: hunt.py [flaws] [mutants] [repaired]; all three by default."""

import json
import statistics
import sys

from common import Json, call, orchestrator, measure, scratch, table

SEEDS = range(1, 21)
FLAWS = [({"separation": "printed"}, 40), ({"reset": "add"}, 120), ({"reset": "move"}, 120)]
# Runs for each size and drift. A deadline of 3 cycles is stricter than the paper's, and makes runs shorter.
REPAIRED = [(4, "0", 5_000_000), (4, "1000ppm", 4_400_000), (5, "1000ppm", 400_000), (7, "1000ppm", 160_000), (10, "1000ppm", 40_000)]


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


def repaired(n: int, drift: str, runs: int) -> list[object]:
    topology = {"nodes": n, "drift": drift, "spec": {"converge_within": "3 cycles"}}
    findings = call("hunt", topology, f"--time 1000min --runs {runs} --seed 1").json
    print(json.dumps(findings), file=sys.stderr)
    return [n, drift, f"{findings['runs']:,}", "FOUND" if findings["counterexample"] else "none"]


if __name__ == "__main__":
    parts = sys.argv[1:] or ["flaws", "mutants", "repaired"]
    if "flaws" in parts:
        # Only these are timed, and need the machine to themselves.
        timed = [(it, limit, [guided({"nodes": 4, "protocol": it}, limit, seed) for seed in SEEDS]) for it, limit in FLAWS]
        table("protocol | found | median | slowest | most rules | within the paper's 3d | unguided found", (flaw(*it) for it in timed))
    if "mutants" in parts:
        names = [it["const"] for it in measure(orchestrator(), "schema").json["definitions"]["Mutant"]["oneOf"]]
        table("mutant | time | violation | rules", map(mutant, names))
    if "repaired" in parts:
        table("n | drift | runs | violation", (repaired(*it) for it in REPAIRED))
