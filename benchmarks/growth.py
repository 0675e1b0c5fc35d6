"""How the protocol grows with n, and how the checker grows with the number of pulses or clock events."""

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


def checked_events(events: int, is_clock: bool) -> str:
    """On logs in which four nodes pulse, or set their clocks, once a cycle. Every promise on clocks is judged."""
    cycles, cycle_ns, true_ns = events // 4, 10**9, 2 * 10**14
    clock = {"precision": "1ms", "local": "1ms", "accuracy": "1ms", "rate": "1%", "monotonic": True}
    spec = {"clock": clock} if is_clock else {}
    with scratch() as work:
        topology = {"nodes": 4, "cycle": "1s", "protocol": {"command": ["./node"]}, "spec": spec}
        (work / "topology.yaml").write_text(json.dumps(topology))
        (work / "logs").mkdir()
        for node in range(4):
            with (work / f"logs/{node}.jsonl").open("w") as log:
                print(json.dumps({"event": "start", "t_ns": 0}), file=log)
                for t_ns in range(node, cycles * cycle_ns, cycle_ns):
                    line = {"event": "logical_clock", "value_ns": true_ns + t_ns, "rate": 0.9999} if is_clock else {"event": "pulse"}
                    print(json.dumps(line | {"t_ns": t_ns}, separators=(",", ":")), file=log)
                print(json.dumps({"event": "stop", "t_ns": cycles * cycle_ns}), file=log)
        checked = measure(orchestrator(), "check", work, "--format", "json")
    assert checked.json["verdict"] == "pass"
    return f"{checked.seconds:.2f} s, {checked.peak_mb:.0f} MB"


def by_events(events: int) -> list[object]:
    return [f"{events:,}", checked_events(events, is_clock=False), checked_events(events, is_clock=True)]


if __name__ == "__main__":
    table("n | messages a cycle | per n³ | bytes a cycle | attacked: verdict | seconds | MB", map(by_nodes, (4, 7, 16, 31, 64, 100)))
    table("pulses | pulses only | with the agreement's events", map(by_pulses, (100_000, 1_000_000)))
    table("events | pulses | settings of clocks", map(by_events, (100_000, 1_000_000, 4_000_000)))
