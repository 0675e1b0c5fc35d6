"""Usage: report_in_browser.py ORCHESTRATOR SCREENSHOT_FOLDER. scripts/test-report calls it."""

import html
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

WIDTH = 1100
LARGE = """
name: "<img src=x> & 31 nodes"
nodes: 31
duration: 1000 cycles
adversaries: {21-30: silent}
faults: [{at: 300 cycles, for: 20 cycles, partition: [[0-15]]}, {at: 980 cycles, for: 2 cycles, pause: 0}]
"""
# A report has no script, so a page around it does the measuring.
PROBE = """<iframe src="%s" width="%d" height="900" onload="
  const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
  const raster = page.querySelector('#raster .data');
  document.body.textContent = JSON.stringify({
    headline: page.querySelector('h1').textContent,
    spills: page.documentElement.scrollWidth > page.documentElement.clientWidth,
    elements: all('*').length,
    foreign: all('script, img, link, iframe').length,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    drawn: all('figure').filter(it => it.querySelector('.data').getBBox().width > 0).map(it => it.id),
    raster_width: raster && raster.getBBox().width,
    marks: ['fault', 'deadline', 'violation'].filter(it => all('#raster rect.' + it).length),
    links: all('a').map(it => it.getAttribute('href')),
  })"></iframe>"""


def browse(page: Path, *flags: str) -> str:
    browser = shutil.which("chromium") or shutil.which("google-chrome") or sys.exit("install chromium")
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
    command = [browser, "--headless", "--no-sandbox", "--disable-gpu", "--hide-scrollbars", *offline, *flags]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command += [f"--user-data-dir={profile}", page.as_uri()]
        return subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout


def examine(page: Path, screenshot: Path, height: int) -> dict[str, Any]:
    browse(page, f"--screenshot={screenshot}", f"--window-size={WIDTH},{height}")
    probe = page.with_name("probe.html")
    probe.write_text(PROBE % (page.name, WIDTH))
    body = re.search(r"<body>(\{.*\})", browse(probe, "--allow-file-access-from-files", "--dump-dom"))
    assert body, f"{page} did not load"
    seen: dict[str, Any] = json.loads(html.unescape(body[1]))
    assert (seen["spills"], seen["foreign"], seen["fetched"]) == (False, 0, 0), seen
    return seen


def main() -> None:
    orchestrator, shots = sys.argv[1], Path(sys.argv[2]).resolve()
    shots.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        (work / "large.yaml").write_text(LARGE)
        topologies = [str(work / "large.yaml"), "topologies/split-brain.yaml", "topologies/controls/as-printed-late-decider.yaml"]
        run = [orchestrator, "run", *topologies, "--backend", "sim", "--seed", "1", "--out", str(work / "out")]
        subprocess.run(run, check=True, capture_output=True)

        summary = examine(work / "out/summary.html", shots / "summary.png", 760)
        assert len(summary["links"]) == 3 and all((work / "out" / link).is_file() for link in summary["links"]), summary

        failed = examine(work / "out/as-printed-late-decider/report.html", shots / "fail.png", 1040)
        assert failed["headline"].startswith("FAIL") and failed["marks"] == ["deadline", "violation"], failed
        assert {"raster", "skew", "cycle", "delay", "zoom"} == set(failed["drawn"]), failed

        passed = examine(work / "out/split-brain/report.html", shots / "pass.png", 1500)
        assert passed["headline"] == "PASS split-brain" and passed["marks"] == ["fault", "deadline"], passed

        page = next(work.glob("out/*31-nodes/report.html"))
        large = examine(page, shots / "large.png", 1100)
        assert large["headline"] == "PASS <img src=x> & 31 nodes", large
        assert large["raster_width"] > 10 * 1000 and large["elements"] < 2000 and page.stat().st_size < 1 << 20, large
    print("4 passed, 0 failed")


if __name__ == "__main__":
    main()
