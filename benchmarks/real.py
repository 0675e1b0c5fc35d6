"""Real nodes on one host. Usage: real.py [figures] [smallest-d] [large] [memory]; all by default."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from common import Json, asked_parts, call, faulty, measure, orchestrator, peak_mb, scratch, table

# Each size tries these values of d, in milliseconds, from the smallest up.
LADDERS = {4: [3, 5, 8, 12, 20], 7: [5, 8, 12, 20, 30], 16: [12, 20, 30, 50, 80], 31: [50, 80, 120, 200]}
TRIES = 3
# Cycles are long at large n. Converging within 2 of them also meets the paper's 6.
BRIEF: Json = {"duration": "4.1 cycles", "spec": {"converge_within": "2 cycles"}, "network": {"delay": "0.1d"}}


def attacked(n: int, d_ms: int, **keys: object) -> Json:
    return {"nodes": n, "d": f"{d_ms}ms", "duration": "8.3 cycles", "adversaries": faulty(n, "equivocate"), "corrupt": "random", **keys}


def figures(n: int, backend: str) -> list[object]:
    """The same topology and seeds on each backend: the median and the worst of five runs."""
    tally = call("run", attacked(n, 20, drift="100ppm"), f"--backend {backend} --seeds 1..=5 --jobs 5").json["topologies"][0]
    columns = [("stabilized_after_ms", "max"), ("max_skew_ms", "max"), ("min_cycle_ms", "min"), ("max_cycle_ms", "max")]
    return [n, backend, f"{tally['pass']} of 5", *(f"{tally[key]['median']:.1f} / {tally[key][worst]:.1f}" for key, worst in columns)]


def smallest_d(n: int) -> list[object]:
    """A value holds if every try passes, and no datagram or wake-up ever breaks it."""
    for d_ms in LADDERS[n]:
        reports = []
        for seed in range(TRIES if n < 31 else 1):
            reports.append(call("run", attacked(n, d_ms, **BRIEF), f"--backend docker --shaper relay --seed {seed}").json)
            if reports[-1]["verdict"] != "pass" or reports[-1]["broken_assumptions"]:
                print(n, d_ms, reports[-1]["verdict"], reports[-1]["network"], file=sys.stderr)
                break
        else:
            return [n, f"{d_ms} ms", len(reports), f"{max(it['network']['max_delay_ms'] for it in reports):.1f} ms"]
    return [n, f"over {LADDERS[n][-1]} ms", "-", "-"]


def large(n: int, d_ms: int) -> list[object]:
    briefer: Json = {**BRIEF, "duration": "3.4 cycles", "spec": {"converge_within": "1.3 cycles"}}
    report = call("run", attacked(n, d_ms, **briefer), "--backend process --seed 1").json
    return [n, f"{d_ms} ms", report["verdict"], f"{report['network']['max_delay_ms']:.0f} ms", len(report["broken_assumptions"])]


def own_nodes() -> list[int]:
    """The correct nodes in this process's session."""
    listed = subprocess.check_output(["ps", "-o", "pid=,comm=", "-s", str(os.getsid(0))], text=True)
    return [int(line.split()[0]) for line in listed.splitlines() if line.endswith("pulse-node")]


def memory(cycles: int, adversary: str) -> list[object]:
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps(attacked(7, 10, duration=f"{cycles} cycles", adversaries=faulty(7, adversary))))
        with ThreadPoolExecutor() as pool:
            run = pool.submit(measure, orchestrator(), "run", work / "t.yaml", "--backend", "process", "--out", work / "out")
            peaks: dict[int, float] = {}
            while not run.done():
                peaks |= {pid: peak for pid in own_nodes() if (peak := peak_mb(pid))}
                time.sleep(0.5)
        logs = sum(log.stat().st_size for log in work.glob("out/logs/*"))
    return [cycles, adversary, f"{logs / 1e6:.2f}", f"{run.result().peak_mb:.1f}", f"{max(peaks.values()):.1f}"]


if __name__ == "__main__":
    parts = asked_parts("figures", "smallest-d", "large", "memory")
    if "figures" in parts:
        rows = (figures(n, backend) for n in (4, 7) for backend in ("docker", "process", "sim"))
        table("n | backend | pass | converged after (ms) | skew | shortest cycle | longest cycle", rows)
    if "smallest-d" in parts:
        table("n | smallest d | runs | longest delay", map(smallest_d, LADDERS))
    if "large" in parts:
        table("n | d | verdict | longest delay | breaches", [large(64, 600)])
    if "memory" in parts:
        rows = (memory(*it) for it in [(10, "equivocate"), (100, "equivocate"), (10, "flood")])
        table("cycles | adversary | logs (MB) | orchestrator (MB) | largest node (MB)", rows)
