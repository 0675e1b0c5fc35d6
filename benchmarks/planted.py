"""The hunt on Python cores. Usage: planted.py [tuning] [held-out] [sound] [unguided]; all four by default."""

import shutil
import statistics
import sys
import tomllib
from dataclasses import dataclass

from common import REPO, Json, asked_parts, measure, orchestrator, scratch, table

CORES = REPO / "benchmarks/cores"
SEEDS = range(101, 106)
LIMIT_S = 30
SOUND_S = 60


@dataclass
class Bug:
    name: str
    core: str
    edits: list[list[str]]

    def source(self) -> str:
        text = (CORES / f"{self.core}.py").read_text()
        for old, new in self.edits:
            if text.count(old) != 1:
                raise ValueError(f"{self.name}: {old!r} must be in {self.core}.py once")
            text = text.replace(old, new)
        return text


@dataclass
class Hunted:
    findings: Json
    seconds: float
    """From the command's start to its end, so with the shrinking."""
    replays: bool

    @property
    def is_found(self) -> bool:
        return self.replays and self.seconds <= LIMIT_S


def bugs(half: str) -> list[Bug]:
    return [Bug(**it) for it in tomllib.loads((CORES / f"{half}.toml").read_text())["bug"]]


def hunt(bug: Bug, seed: int, flags: str) -> Hunted:
    with scratch() as work:
        for name in ["serving.py", f"{bug.core}.yaml"]:
            shutil.copy(CORES / name, work)
        (work / f"{bug.core}.py").write_text(bug.source())
        words = f"--seed {seed} --format json {flags}".split()
        done = measure(orchestrator(), "hunt", work / f"{bug.core}.yaml", "--out", work / "found", *words)
        found, replays = done.json["counterexample"], False
        if found:
            replay = measure(orchestrator(), "run", work / "found/counterexample.yaml", "--out", work / "run", "--format", "json")
            replays = replay.json["verdict"] == "fail" and found["violation"] in replay.json["violations"]
    print(f"{bug.name}, seed {seed} {flags}: {done.seconds:.1f} s, {done.json['runs']} runs, {replays}", file=sys.stderr)
    return Hunted(done.json, done.seconds, replays)


def summary(hunts: list[Hunted]) -> list[str]:
    seconds = [it.seconds for it in hunts]
    return [f"{sum(it.is_found for it in hunts)} of {len(hunts)}", f"{statistics.median(seconds):.1f} s", f"{max(seconds):.1f} s"]


def report(half: str, searches: dict[str, str]) -> None:
    results = [(bug, [[hunt(bug, seed, f"--time {LIMIT_S}s {flag}") for seed in SEEDS] for flag in searches.values()]) for bug in bugs(half)]
    rows = [[bug.core, bug.name, *(cell for hunts in both for cell in summary(hunts))] for bug, both in results]
    totals = [[it for _, both in results for it in both[index]] for index in range(len(searches))]
    rows.append(["", "**all**", *(cell for hunts in totals for cell in summary(hunts))])
    table(" | ".join(["core", f"{half} bug", *(f"{name} | median | slowest" for name in searches)]), rows)


def spared(core: str) -> list[object]:
    findings = hunt(Bug(f"sound {core}", core, []), SEEDS[0], f"--time {SOUND_S}s").findings
    if found := findings["counterexample"]:
        return [core, f"{findings['runs']:,}", found["violation"]["kind"], "-"]
    [skew] = [it for it in findings["closest"] if it["bound"] == "skew"]
    return [core, f"{findings['runs']:,}", "none", f"{skew['worst_ms']:.2f} of {skew['limit_ms']:.2f} ms"]


if __name__ == "__main__":
    parts = asked_parts("tuning", "held-out", "sound", "unguided")
    for half in ["tuning", "held-out"]:
        if half in parts:
            report(half, {"found": ""} | ({"unguided": "--unguided"} if "unguided" in parts else {}))
    if "sound" in parts:
        table("sound core | runs | violation | worst skew", (spared(it.stem) for it in sorted(CORES.glob("*.yaml"))))
