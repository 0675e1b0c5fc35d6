"""How the protocol grows with n, and how the checker grows with the number of pulses."""

import json

from common import call, faulty, measure, orchestrator, scratch, table


def by_nodes(n: int) -> list[object]:
    plain = call("run", {"nodes": n, "duration": "3.5 cycles"}, "--backend sim --seed 1").json["network"]
    attacked = call("run", {"nodes": n, "adversaries": faulty(n, "equivocate"), "corrupt": "random"}, "--backend sim --seed 1")
    messages, size = plain["datagrams_sent"] // 3, plain["bytes_sent"] // 3
    return [n, f"{messages:,}", f"{messages / n**3:.2f}", f"{size:,}", attacked.json["verdict"], f"{attacked.seconds:.2f}", f"{attacked.peak_mb:.0f}"]


def by_pulses(pulses: int) -> list[object]:
    """On the logs of a simulated run, with the agreement's events and without."""
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps({"nodes": 4, "duration": f"{pulses // 4} cycles"}))
        measure(orchestrator(), "run", work / "t.yaml", "--backend", "sim", "--out", work / "out")
        whole = measure(orchestrator(), "check", work / "out", "--format", "json")
        for log in work.glob("out/logs/*.jsonl"):
            with log.open() as lines:
                kept = [line.split(',"seq"')[0] + "}\n" for line in lines if line.split('"', 4)[3] in ("start", "pulse", "stop")]
            log.write_text("".join(kept))
        bare = measure(orchestrator(), "check", work / "out", "--format", "json")
    assert whole.json["verdict"] == bare.json["verdict"] == "pass"
    return [f"{pulses:,}", *(f"{it.seconds:.2f} s, {it.peak_mb:.0f} MB" for it in (bare, whole))]


if __name__ == "__main__":
    table("n | messages a cycle | per n³ | bytes a cycle | attacked: verdict | seconds | MB", map(by_nodes, (4, 7, 16, 31, 64, 100)))
    table("pulses | pulses only | with the agreement's events", map(by_pulses, (100_000, 1_000_000)))
