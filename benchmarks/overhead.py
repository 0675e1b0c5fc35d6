"""Set-up plus tear-down in Docker, beside docker-compose on the same containers."""

import json
import os
import statistics
import subprocess
import time

from common import Json, call, measure, orchestrator, scratch, table

ROUNDS = 5
# From this size on, built-in nodes share the network namespace of the relay's container.
NODES_WORTH_SHARING = 16


def ours(n: int, shaper: str) -> float:
    return call("run", {"nodes": n, "duration": "1ms"}, f"--backend docker --shaper {shaper}").seconds


def services(n: int, image: str, is_shared: bool) -> Json:
    """The same image, programs and restrictions. Each node talks only to itself."""
    inherited = json.loads(subprocess.check_output(["docker", "image", "inspect", image]))[0]["Config"]["Env"] or []
    common = {
        "image": image,
        "environment": inherited,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges"],
        "read_only": True,
        "user": "65534:65534",
        "logging": {"driver": "none"},
    }

    def node(port: int) -> Json:
        peers = [{"id": 0, "addr": f"127.0.0.1:{port}", "key": "00" * 32}]
        config = {"format": 1, "id": 0, "n": 1, "f": 0, "d_ns": 10**8, "cycle_ns": 10**10, "listen": f"127.0.0.1:{port}", "peers": peers}
        network = {"network_mode": "service:relay"} if is_shared else {}
        return {**common, **network, "entrypoint": ["/pulse-node"], "environment": [*inherited, f"PULSE_CONFIG={json.dumps(config)}"]}

    # The helper does not heed SIGTERM, and docker-compose would wait 10 s for it.
    relay = {"relay": {**common, "entrypoint": ["/pulse-helper"], "stdin_open": True, "stop_signal": "SIGKILL"}}
    return {f"node{id}": node(7000 + id) for id in range(n)} | (relay if is_shared else {})


def compose(n: int, image: str, is_shared: bool) -> float:
    with scratch() as work:
        file = {"version": "3", "services": services(n, image, is_shared), "networks": {"default": {"internal": True}}}
        (work / "compose.yaml").write_text(json.dumps(file))
        command = ["docker-compose", "-f", str(work / "compose.yaml"), "-p", f"baseline{os.getpid()}"]
        began = time.monotonic()
        try:
            subprocess.run([*command, "up", "-d"], check=True, capture_output=True)
        finally:
            subprocess.run([*command, "down"], check=True, capture_output=True)
        return time.monotonic() - began


def compare(n: int) -> list[list[object]]:
    # So that the newest image is that of built-in nodes.
    measure(orchestrator(), "clean")
    ours(1, "relay")
    image = subprocess.check_output(["docker", "images", "-q", "pulsebed-node"], text=True).split()[0]
    layouts = [True, False] if n >= NODES_WORTH_SHARING else [False]
    rounds = [(ours(n, "relay"), ours(n, "auto"), *(compose(n, image, it) for it in layouts)) for _ in range(ROUNDS)]
    relay, auto, *baselines = (statistics.median(seconds) for seconds in zip(*rounds))
    return [
        [n, "one" if is_shared else "one each", f"{baseline:.2f} s", *(f"{it:.2f} s ({it / baseline:.2f})" for it in (relay, auto))]
        for is_shared, baseline in zip(layouts, baselines)
    ]


if __name__ == "__main__":
    table("n | its namespaces | docker-compose | `--shaper relay` | `--shaper auto`", (row for n in (7, 31) for row in compare(n)))
