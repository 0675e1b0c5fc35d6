"""What running a daemon costs: a whole run of chrony, the private clock, and the relay. Needs Docker."""

import bisect
import json
import os
import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path

from common import REPO, Json, asked_parts, measure, orchestrator, scratch, table

ROUNDS = 3
RATE, SECONDS, DELAY_MS = 20_000, 5, 10
DRIFT_PPM, OFFSET_NS = 100, -5 * 3600 * 10**9
TRUE_TIME_AT_FIRST_START_NS = 2 * 10**14
# A sample whose two readings of the CPU's counter lie further apart was interrupted.
LONGEST_SAMPLE_TICKS = 20_000


def build(work: Path) -> str:
    subprocess.run(["cc", "-O2", "-o", work / "probe", REPO / "benchmarks/daemon_probe.c"], check=True)
    return str(work / "probe")


def run(work: Path, topology: Json) -> Path:
    """The probe knows by the offset that it runs as a daemon."""
    (work / "t.yaml").write_text(json.dumps({"offset_within": "5h", "offsets": {"all": f"{OFFSET_NS}ns"}, **topology}))
    measure(orchestrator(), "run", work / "t.yaml", "--backend", "docker", "--shaper", "relay", "--out", work / "out")
    return work / "out"


def chrony() -> list[object]:
    programs = subprocess.run([REPO / "scripts/fetch-daemons"], check=True, capture_output=True, text=True).stdout.strip()
    with scratch() as work:
        # A file that differs each time makes the run build its image, as a first run does.
        (work / "new").write_bytes(os.urandom(16))
        arguments = ["run", REPO / "benchmarks/daemons.yaml", "--set", f"protocol.files=[{work / 'new'}]", "--backend", "docker"]
        path = f"PATH={programs}:{os.environ['PATH']}"
        ran = measure("env", path, orchestrator(), *map(str, arguments), "--out", work / "out", "--format", "json")
    return [ran.json["verdict"], f"{ran.seconds:.1f} s", *(f"{bound['worst_ms']:.2f} ms" for bound in ran.json["clock"])]


def costs() -> list[object]:
    with scratch() as work:
        probe = build(work)
        native = subprocess.run([probe, "cost"], check=True, capture_output=True, text=True).stdout
        private = (run(work, {"nodes": 1, "duration": "3s", "protocol": {"daemon": [probe, "cost"]}}) / "logs/0.stderr").read_text()
    (read, call), (own_read, own_call) = ([float(word) for word in text.split()[1:]] for text in (native, private))
    return [f"{read:.0f} ns", f"{own_read:.0f} ns", f"{own_read / read:.2f}", f"{call / 1000:.2f} µs", f"{own_call / 1000:.0f} µs"]


def samples(text: str) -> list[tuple[int, int]]:
    """Readings of the CPU's counter, each with a reading of the clock."""
    rows = [[int(word) for word in line.split()[1:]] for line in text.splitlines()]
    return [((before + after) // 2, reading) for before, after, reading in rows if after - before < LONGEST_SAMPLE_TICKS]


def on_the_host(host: list[tuple[int, int]], ticks: int) -> int:
    index = bisect.bisect(host, (ticks, 0))
    (first_ticks, first), (last_ticks, last) = host[index - 1], host[index]
    return first + (ticks - first_ticks) * (last - first) // (last_ticks - first_ticks)


def clock_errors(steers: bool) -> list[object]:
    """Against the topology's offset and drift, or for a clock that is steered, against the testbed's log of it."""
    with scratch() as work:
        probe = build(work)
        words = [probe, "watch", "10", *["steer"] * steers]
        clocks = {"drift": f"{DRIFT_PPM}ppm", "clocks": {0: f"{DRIFT_PPM}ppm"}}
        with subprocess.Popen([probe, "watch", "25"], stdout=subprocess.PIPE, text=True) as beside:
            out = run(work, {"nodes": 1, "duration": "12s", "protocol": {"daemon": words}, **clocks})
            host = samples(beside.communicate()[0])
        inside = samples((out / "logs/0.stderr").read_text())
        lines = [json.loads(line) for line in (out / "logs/0.jsonl").read_text().splitlines()]
        record = json.loads((out / "faults.json").read_text())
    planned = {"t_ns": record["first_start_ns"], "value_ns": TRUE_TIME_AT_FIRST_START_NS + OFFSET_NS, "rate": 1.0}
    settings = [line for line in lines if line["event"] == "logical_clock"] if steers else [planned]

    def errors() -> Iterator[float]:
        for ticks, reading in inside:
            at = on_the_host(host, ticks)
            for setting in [setting for setting in settings if setting["t_ns"] <= at][-1:]:
                shown = reading - record["first_start_unix_ns"] + TRUE_TIME_AT_FIRST_START_NS - setting["value_ns"]
                yield abs(shown - (at - setting["t_ns"]) * (1 + DRIFT_PPM / 1e6) * setting["rate"]) / 1000

    all_errors = list(errors())
    name = f"steered {len(settings) - 1} times" if steers else "left alone"
    return [name, len(all_errors), f"{statistics.median(all_errors):.2f} µs", f"{max(all_errors):.2f} µs"]


def relay() -> list[object]:
    with scratch() as work:
        probe = build(work)
        topology = {
            "nodes": 2,
            "duration": f"{SECONDS + 4}s",
            "d": "100ms",
            "network": {"delay": f"{DELAY_MS}ms"},
            "protocol": {"daemon": [probe, "send", "{{ peers[0].ip }}", str(RATE), str(SECONDS)]},
            "overrides": {1: {"daemon": [probe, "receive", str(SECONDS + 3)]}},
        }
        out = run(work, topology)
        sent, took = ((out / f"logs/{node}.stderr").read_text().split() for node in (0, 1))
    errors = sorted(abs(int(nanos) / 1e6 - DELAY_MS) for nanos in took)
    shares = [f"{errors[int(share * (len(errors) - 1))]:.3f} ms" for share in (0.5, 0.99, 1)]
    return [f"{RATE * SECONDS / (int(sent[-1]) / 1e9):,.0f}", *shares, RATE * SECONDS - len(errors)]


if __name__ == "__main__":
    parts = asked_parts("chrony", "clock", "relay")
    if "chrony" in parts:
        table("verdict | from start to end | precision | accuracy", (chrony() for _ in range(ROUNDS)))
    if "clock" in parts:
        table("native read | private read | ratio | native adjtimex | private adjtimex", (costs() for _ in range(ROUNDS)))
        table("clock | readings | median error | worst", (clock_errors(steers) for steers in (False, True)))
    if "relay" in parts:
        table("packets a second | median error | p99 | worst | lost", (relay() for _ in range(ROUNDS)))
