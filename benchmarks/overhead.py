"""Set-up plus tear-down in Docker, beside docker-compose on the same containers."""

import json
import os
import statistics
import subprocess
import time

from common import call, scratch, table

ROUNDS = 3


def ours(n: int, shaper: str) -> float:
    return call("run", {"nodes": n, "duration": "1ms"}, f"--backend docker --shaper {shaper}").seconds


def compose(n: int, image: str) -> float:
    """The same image, program, restrictions and kind of network. Each node talks only to itself."""
    peers = [{"id": 0, "addr": "127.0.0.1:7000", "key": "00" * 32}]
    config = {"format": 1, "id": 0, "n": 1, "f": 0, "d_ns": 10**8, "cycle_ns": 10**10, "listen": "127.0.0.1:7000", "peers": peers}
    inherited = json.loads(subprocess.check_output(["docker", "image", "inspect", image]))[0]["Config"]["Env"] or []
    service = {
        "image": image,
        "entrypoint": ["/pulse-node"],
        "environment": [*inherited, f"PULSE_CONFIG={json.dumps(config)}"],
        "cap_drop": ["ALL"],
        "read_only": True,
        "user": "65534:65534",
        "logging": {"driver": "none"},
    }
    with scratch() as work:
        file = {"version": "3", "services": {f"node{id}": service for id in range(n)}, "networks": {"default": {"internal": True}}}
        (work / "compose.yaml").write_text(json.dumps(file))
        command = ["docker-compose", "-f", str(work / "compose.yaml"), "-p", f"baseline{os.getpid()}"]
        began = time.monotonic()
        try:
            subprocess.run([*command, "up", "-d"], check=True, capture_output=True)
        finally:
            subprocess.run([*command, "down"], check=True, capture_output=True)
        return time.monotonic() - began


def compare(n: int) -> list[object]:
    ours(1, "relay")
    image = subprocess.check_output(["docker", "images", "-q", "pulsebed-node"], text=True).split()[0]
    rounds = [(ours(n, "relay"), ours(n, "auto"), compose(n, image)) for _ in range(ROUNDS)]
    relay, auto, baseline = (statistics.median(seconds) for seconds in zip(*rounds))
    return [n, f"{baseline:.2f} s", *(f"{seconds:.2f} s ({seconds / baseline:.2f})" for seconds in (relay, auto))]


if __name__ == "__main__":
    table("n | docker-compose | `--shaper relay` | `--shaper auto`", map(compare, (7, 31)))
