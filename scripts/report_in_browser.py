"""Usage: report_in_browser.py ORCHESTRATOR SCREENSHOT_FOLDER. scripts/test-report calls it."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from browser import CTRL, Page, browser

HOSTILE = "</script><img src=x onerror=alert(1)><!--"
FLAWED_CORE = [sys.executable, "-S", str(Path("orchestrator/tests/support/flawed_core.py").resolve())]
CORE = {
    "d": "50ms", "cycle": "1s", "duration": "8 cycles", "expect": "fail",
    "protocol": {"core": FLAWED_CORE, "params": {"algorithm": "midpoint", "bug": "no-trim"}},
    "spec": {"skew": "1d", "cycle_min": "19d", "cycle_max": "21d", "converge_within": "2 cycles", "self_stabilizing": False},
}
SPEAKER = f"""
import json, sys
text = {HOSTILE!r}
for line in sys.stdin:
    request = json.loads(line)
    if request["op"] == "init":
        heard = 0
    heard += request["op"] == "message"
    send = [{{"to": "all", "message": {{"type": text, text: text}}}}]
    first = {{"send": send, "pulse": {{text: text}}, "log": text}} if request["op"] == "timer" else {{}}
    print(json.dumps({{"state": {{text: [text, heard]}}}} if request["op"] == "get_state" else first), flush=True)
"""
TOPOLOGIES = {
    "long": {
        "name": "<img src=x> & 31 nodes", "nodes": 31, "duration": "1000 cycles", "adversaries": {"21-30": "silent"},
        "faults": [{"at": "300 cycles", "for": "20 cycles", "partition": [["0-15"]]}, {"at": "980 cycles", "for": "2 cycles", "pause": 0}],
    },
    "untrimmed-midpoint": {**CORE, "nodes": 4, "adversaries": {"3": {"name": "two-faced", "by": "300ms"}}},
    "wide": {**CORE, "nodes": 31, "duration": "4 cycles", "adversaries": {"30": {"name": "two-faced", "by": "300ms"}}},
    "hostile": {**CORE, "nodes": 2, "protocol": {"core": [sys.executable, "-S", "-c", SPEAKER]}},
}
CHARTS = {"offset", "raster", "skew", "cycle", "delay"}


def examine(page: Page, path: Path, screenshot: Path, height: int, scripts: bool = True) -> None:
    page.open(path, height, scripts)
    page.screenshot(screenshot)
    assert page.value("document.documentElement.scrollWidth <= document.documentElement.clientWidth"), f"{path} spills"
    assert all((path.parent / link).is_file() for link in page.each("a", "it.getAttribute('href')")), f"{path} has a dead link"
    assert_harmless(page)


def assert_harmless(page: Page) -> None:
    assert not page.each("img, link, iframe") and len(page.each("script")) <= 2
    assert len(page.seen("Network.requestWillBeSent")) == 1, "it fetches something"
    assert not (complaints := page.seen("Runtime.exceptionThrown") + page.seen("Log.entryAdded")), complaints


def drawn(page: Page) -> set[str]:
    return set(page.each("figure", "it.querySelector('.data').getBBox().width > 0 && it.id")) - {False}


def marks(page: Page) -> list[str]:
    return [it for it in ("fault", "deadline", "violation") if page.each(f"#raster rect.{it}")]


def view(page: Page) -> tuple[int, float, float]:
    """How many messages the diagram draws, and from when to when."""
    told = re.match(r"(\d+) of \d+ messages, from (\S+) ms to (\S+) ms", page.each("#count")[0])
    assert told and int(told[1]) == sum(page.each("#diagram > svg .arrow", "it.getAttribute('d').split('M').length - 1"))
    return int(told[1]), float(told[2]), float(told[3])


def details(page: Page) -> str:
    return " ".join(page.each("#details")[0].split())


def drive_the_diagram(page: Page) -> None:
    assert "from faulty node 3 to node 1" in details(page) and "yes, by a replay" in details(page), details(page)
    assert page.each("#details .changed td")[0] == "readings_ns.3"
    count, start, end = first = view(page)

    page.click("#closer")
    _, closer_start, closer_end = view(page)
    assert abs((closer_end - closer_start) * 2 - (end - start)) < 0.01
    x, y = page.middle("#diagram > svg")
    page.drag((x, y), (x - 100, y))
    assert view(page)[1] > closer_start
    page.click("#reset")
    page.mouse("Wheel", x, y, deltaX=0, deltaY=-100, modifiers=CTRL)
    page.call("Page.captureScreenshot")  # A wheel is heard with the next frame.
    assert start < view(page)[1] and view(page)[2] < end
    page.click("#near")
    assert view(page)[1:] == (1162.803, 1462.803)
    page.click("#reset")
    assert view(page) == first

    page.click("#nodes button", 1)
    assert view(page)[0] == 0
    page.click("#nodes input", 3)
    assert 0 < view(page)[0] < count
    page.click("#nodes button", 0)
    page.click("#kinds input")
    assert view(page)[0] == 0
    page.click("#kinds input")

    # The last stroke of the path is the latest pulse, which is that of the node that is behind.
    on_screen = "(point => [point.x, point.y])(it.getPointAtLength(it.getTotalLength() - 2).matrixTransform(it.getScreenCTM()))"
    x, y = page.each("#diagram .pulse", on_screen)[0]
    page.drag((x, y), (x, y))
    assert details(page).startswith("pulse node 1 at 2146.19 ms") and "has_pulsed false true" in details(page), details(page)
    page.press("ArrowRight")
    assert "from node 1 to node" in details(page), details(page)
    page.click("#diagram .cause")
    assert "yes, by a replay" in details(page)
    assert_harmless(page)


def examine_a_failure(page: Page, out: Path, shots: Path) -> None:
    report = out / "untrimmed-midpoint/report.html"
    examine(page, report, shots / "no-scripts.png", 1500, scripts=False)
    assert page.each("h1")[0].startswith("FAIL") and marks(page) == ["deadline", "violation"]
    assert drawn(page) == CHARTS | {"zoom"} and page.each("#diagram", "it.offsetHeight") == [0]
    assert page.each("#skew .callout") == ["145.104 ms"] and "logs/1.jsonl" in page.each(".files a")
    examine(page, report, shots / "fail.png", 1340)
    assert drawn(page) == CHARTS
    drive_the_diagram(page)


def examine_hostile_text(page: Page, out: Path, shots: Path) -> None:
    examine(page, out / "hostile/report.html", shots / "hostile.png", 1500)
    assert page.each("#kinds label") == [HOSTILE]
    page.click("#diagram > svg")
    for _ in range(6):
        assert HOSTILE in details(page) or details(page).startswith("start"), details(page)
        page.press("ArrowLeft")
    assert_harmless(page)


def examine_31_nodes(page: Page, out: Path, shots: Path) -> None:
    report = next(out.glob("*31-nodes/report.html"))
    examine(page, report, shots / "long.png", 1100)
    assert page.each("h1") == ["PASS <img src=x> & 31 nodes"] and not page.each("script")
    assert page.each("#raster .data", "it.getBBox().width")[0] > 10 * 1000
    assert len(page.each("*", "0")) < 2000 and report.stat().st_size < 1 << 20

    report = out / "wide/report.html"
    examine(page, report, shots / "wide.png", 2000)
    few = view(page)[0]
    page.click("#nodes button", 0)
    assert 0 < few * 5 < view(page)[0] and len(page.each("#offset .joined")) == 30
    assert len(page.each("*", "0")) < 3000 and report.stat().st_size < 1 << 20
    page.screenshot(shots / "wide-all.png")


def examine_promises(page: Page, out: Path, shots: Path) -> None:
    examine(page, out / "gradient-clock/report.html", shots / "clock.png", 1900)
    assert drawn(page) == {"local-precision", "enlarged", "precision", "accuracy", "delay"}
    assert len(page.each("#enlarged .joined")) == 8 and len(page.each("#enlarged .bound, #enlarged .callout")) == 2
    assert any(note.startswith("set its clock forward") for note in page.each("#diagram .note"))
    assert "pulse" not in page.each("body")[0].lower()

    examine(page, out / "leader-election/report.html", shots / "commit.png", 1800)
    first, second = page.each("#stories .story", "[...it.querySelectorAll('.note')].map(note => note.textContent)")
    assert {"committed 0 for the key 1", "ask {term: 1}", "vote {term: 1}"} <= set(first), first
    assert {"committed 2 for the key 1", "◀ restarted at 2200 ms"} <= set(second), second
    page.click("#stories button")
    assert view(page)[1] < 2000 and 2029 < view(page)[2] < 2100
    assert_harmless(page)


def examine_hunts(page: Page, orchestrator: str, given: Path, out: Path, shots: Path) -> None:
    cases = [("sound", Path("topologies/quickstart.yaml"), 0), ("broken", given / "hostile.yaml", 1)]
    for name, topology, status in cases:
        hunt: list[str | Path] = [orchestrator, "hunt", topology, "--seed", "1", "--runs", "3000", "--out", out / name]
        assert subprocess.run(hunt, capture_output=True).returncode == status
        examine(page, out / name / "hunt.html", shots / f"hunt-{name}.png", 1500, scripts=False)
    assert page.each("h1") == ["hostile: counterexample"] and page.each("a") == ["counterexample.yaml"]
    page.open(out / "sound/hunt.html", 1500, False)
    captions = page.each("figcaption")
    assert captions[0].startswith("distinct states") and any(it.startswith("margin of skew") for it in captions), captions
    assert all(width > 100 for width in page.each("figure .data", "it.getBBox().width"))


def main() -> None:
    orchestrator, shots = sys.argv[1], Path(sys.argv[2]).resolve()
    shots.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, browser() as page:
        given, out = Path(folder, "given"), Path(folder, "out")
        given.mkdir()
        for name, topology in TOPOLOGIES.items():
            (given / f"{name}.yaml").write_text(json.dumps(topology))
        topologies = [str(given), "topologies/split-brain.yaml", "topologies/controls/as-printed-late-decider.yaml"]
        subprocess.run([orchestrator, "run", *topologies, "--backend", "sim", "--seed", "1", "--out", out], check=True, capture_output=True)
        for example in ("gradient-clock", "leader-election"):
            run = [orchestrator, "run", f"examples/{example}/bug.yaml", "--backend", "sim", "--seed", "1", "--out", str(out / example)]
            subprocess.run(run, check=True, capture_output=True)

        examine(page, out / "summary.html", shots / "summary.png", 760)
        assert len(page.each("a")) == len(TOPOLOGIES) + 2
        examine(page, out / "split-brain/report.html", shots / "pass.png", 1500)
        assert page.each("h1") == ["PASS split-brain"] and marks(page) == ["fault", "deadline"] and drawn(page) == CHARTS
        examine(page, out / "as-printed-late-decider/report.html", shots / "built-in.png", 2400)
        assert "ready {about: 3}" in details(page)
        examine_a_failure(page, out, shots)
        examine_hostile_text(page, out, shots)
        examine_31_nodes(page, out, shots)
        examine_promises(page, out, shots)
        examine_hunts(page, orchestrator, given, out, shots)
    print("8 passed, 0 failed")


if __name__ == "__main__":
    main()
