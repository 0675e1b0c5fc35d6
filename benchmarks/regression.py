"""Whether a change has made Pulsebed slower, or has changed what a seed means. Usage: regression.py COMMIT.

It runs the simulator, the hunt and `check` beside those of an earlier commit. BASELINE may name that commit's binary,
to spare its build. The exit status is 1 if a simulated run writes other bytes.
"""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from common import REPO, Json, faulty, measure, orchestrator, scratch, table

ROUNDS = 5
SEEDS = (1, 2, 3)
LONG: Json = {"duration": "1000 cycles", "network": {"delay": "6ms", "jitter": "3ms"}}
ATTACKED: Json = {"nodes": 4, "adversaries": faulty(4, "equivocate"), "corrupt": "random"}
SWEEP = "run t.yaml --backend sim --jobs 1 --out OUT --seeds 0.."
HUNT = "hunt t.yaml --seed 1 --time 10min --out OUT --runs "
# Each has its name, the topology t.yaml, and the command. The folder `stored` has a run of that topology.
WORKLOADS: list[tuple[str, Json, str]] = [
    ("simulator: n = 4, 20 runs of 1,000 cycles", {**LONG, "nodes": 4}, f"{SWEEP}20"),
    ("simulator: n = 7, 4 runs of 1,000 cycles", {**LONG, "nodes": 7}, f"{SWEEP}4"),
    ("simulator: n = 4, 2,000 short runs under attack", ATTACKED, f"{SWEEP}2000"),
    ("hunt: the default protocol, 5,000 runs", {"nodes": 4}, f"{HUNT}5000"),
    ("hunt: `srikanth-toueg`, 10,000 runs", {"nodes": 4, "protocol": "srikanth-toueg"}, f"{HUNT}10000"),
    ("check: 100,000 pulses", {"nodes": 4, "duration": "25000 cycles"}, "check stored"),
]


def binary_of(commit: str) -> str:
    """The binary that BASELINE names, or a build of that commit, which is kept under target/."""
    if given := os.environ.get("BASELINE"):
        return given
    folder = REPO / "target/baselines" / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=REPO)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run(["cargo", "build", "--release", "--quiet", "--bin", "orchestrator"], cwd=folder, check=True)
    return str(folder / "target/release/orchestrator")


def files_of_a_run(binary: str, topology: Path, flags: list[str]) -> dict[Path, bytes]:
    with scratch() as work:
        measure(binary, "run", topology, "--backend", "sim", "--out", work / "out", *flags)
        return {file.relative_to(work): file.read_bytes() for file in work.rglob("*") if file.is_file()}


def changed_files(baseline: str) -> Iterator[str]:
    """Among all that the shipped topologies write, with their stored seed or with several others."""
    for topology in sorted(REPO.glob("topologies/**/*.yaml")):
        has_a_seed = any(line.startswith("seed:") for line in topology.read_text().splitlines())
        for flags in [[]] if has_a_seed else [["--seed", str(seed), "--trace"] for seed in SEEDS]:
            then, now = (files_of_a_run(binary, topology, flags) for binary in (baseline, orchestrator()))
            changed = sorted(file for file in then.keys() | now.keys() if then.get(file) != now.get(file))
            yield from (f"{topology.relative_to(REPO)} {' '.join(flags)}: {file}" for file in changed)


def cpu_seconds(binaries: list[str], command: str, work: Path) -> list[float]:
    """All run at once and take turns on one CPU, so that its changing speed is the same for each."""
    with scratch() as out:
        commands = ([binary, *command.replace("OUT", str(out / str(index))).split()] for index, binary in enumerate(binaries))
        children = [subprocess.Popen(words, cwd=work, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for words in commands]
        ends = [os.wait4(child.pid, 0) for child in children]
    assert all(status == 0 for _, status, _ in ends), f"`{command}` did not pass"
    return [usage.ru_utime + usage.ru_stime for _, _, usage in ends]


def compare(baseline: str, what: str, topology: Json, command: str) -> list[object]:
    with scratch() as work:
        (work / "t.yaml").write_text(json.dumps(topology))
        measure(baseline, "run", work / "t.yaml", "--backend", "sim", "--seed", "1", "--out", work / "stored")
        rounds = [cpu_seconds([baseline, orchestrator()], command, work) for _ in range(ROUNDS)]
    medians = (f"{statistics.median(times):.2f} s" for times in zip(*rounds))
    speeds = sorted(then / now for then, now in rounds)
    return [what, *medians, f"{statistics.median(speeds):.2f} ({speeds[0]:.2f} to {speeds[-1]:.2f})"]


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("name the commit to compare with")
    commit = sys.argv[1]
    baseline = binary_of(commit)
    changed = list(changed_files(baseline))
    print("\n".join(["These files differ:", *changed]) if changed else "Every shipped topology gives the same bytes.")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    table(f"work | {commit} | now | speed", (compare(baseline, *workload) for workload in WORKLOADS))
    sys.exit(bool(changed))


if __name__ == "__main__":
    main()
