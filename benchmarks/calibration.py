"""The hunt beside what is proved. Usage: calibration.py [skew] [memory]; both by default."""


from common import Json, asked_parts, call, faulty, table

SEEDS = range(1, 6)
SECONDS = 5
D_MS, U_MS, RHO, T_MS = 20, 4, 100e-6, 1000
SYSTEM = {"d": f"{D_MS}ms", "cycle": f"{T_MS}ms", "drift": "100ppm"}
# Each with its further keys, and the skew that the hunt should reach.
PROTOCOLS: list[tuple[str, Json, float]] = [
    ("srikanth-toueg", {}, 2 * D_MS),
    ("fastsync", {}, 2 * D_MS),
    ("lynch-welch", {"d_min": f"{D_MS - U_MS}ms"}, U_MS + 4 * RHO * T_MS),
]
# Far longer than any of them needs from clean memory.
PATIENT = {"self_stabilizing": True, "converge_within": "20 cycles"}
RANDOM_STARTS = 200


def hunts(topology: Json, flags: str = "") -> list[Json]:
    return [call("hunt", topology, f"--time {SECONDS}s --seed {seed} {flags}").json for seed in SEEDS]


def skews(all_findings: list[Json]) -> list[Json]:
    return [it for findings in all_findings for it in findings["closest"] if it["bound"] == "skew"]


def reached(protocol: str, keys: Json, target: float, n: int) -> list[object]:
    topology = SYSTEM | keys | {"nodes": n, "protocol": protocol}
    guided, unguided = hunts(topology), hunts(topology, "--unguided")
    worst = [it["worst_ms"] for it in skews(guided)]
    return [
        f"`{protocol}`",
        n,
        f"{skews(guided)[0]['limit_ms']:.3f}",
        f"{min(worst):.3f} to {max(worst):.3f}",
        f"{min(worst) / target:.0%} of {target:g}",
        " to ".join(f"{pick(it['worst_ms'] for it in skews(unguided)):.3f}" for pick in [min, max]),
        sum(bool(it["counterexample"]) for it in guided + unguided),
    ]


def recovery(protocol: str, n: int) -> list[object]:
    # The default protocol needs a longer cycle at n = 7.
    topology = SYSTEM | {"nodes": n, "protocol": protocol, "spec": PATIENT, "cycle": "1.3s"}
    all_findings = hunts(topology)
    found = [it["counterexample"]["violation"]["property"] for it in all_findings if it["counterexample"]]
    swept = topology | {"corrupt": "random", "adversaries": faulty(n, "silent")}
    [tally] = call("run", swept, f"--backend sim --seeds 0..{RANDOM_STARTS}").json["topologies"]
    return [
        f"`{protocol}`",
        n,
        f"{len(found)} of {len(SEEDS)} {', '.join(sorted(set(found)))}",
        f"{max(it['runs'] for it in all_findings):,}",
        f"{tally['pass']} of {RANDOM_STARTS}",
    ]


if __name__ == "__main__":
    parts = asked_parts("skew", "memory")
    if "skew" in parts:
        head = "protocol | n | bound, ms | worst skew by seed | least share of the target | unguided | violations"
        table(head, (reached(*it, n) for it in PROTOCOLS for n in [4, 7]))
    if "memory" in parts:
        names = [name for name, _, _ in PROTOCOLS] + ["ab-pulse-synch"]
        head = "protocol | n | hunts that break it | most runs | random starts that pass"
        table(head, (recovery(name, n) for name in names for n in [4, 7]))
