"""A whole node that ignores `neighbours`: it sends to every peer, and logs whom it hears.

It pulses by the host's clock alone, so its pulses are in step whatever the links do.
"""

import json
import os
import select
import signal
import socket
import time
from typing import Any

GREETINGS_IN_A_CYCLE = 5


def log(event: str, **fields: int) -> None:
    print(json.dumps({"event": event, "t_ns": time.monotonic_ns(), **fields}), flush=True)


def address(text: str) -> tuple[str, int]:
    host, port = text.rsplit(":", 1)
    return host, int(port)


def run(config: dict[str, Any]) -> None:
    peers = {address(peer["addr"]): peer["id"] for peer in config["peers"] if peer["id"] != config["id"]}
    own = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    own.bind(address(config["listen"]))
    step_ns: int = config["cycle_ns"] // GREETINGS_IN_A_CYCLE
    step = time.monotonic_ns() // step_ns + 1
    log("start")
    while True:
        left_ns = step * step_ns - time.monotonic_ns()
        if left_ns <= 0:
            if step % GREETINGS_IN_A_CYCLE == 0:
                log("pulse")
            for peer in peers:
                own.sendto(str(step).encode(), peer)
            step += 1
        elif select.select([own], [], [], left_ns / 1e9)[0]:
            body, source = own.recvfrom(64)
            if body.isdigit():
                log("heard", sender=peers[source], due_ns=int(body) * step_ns)


signal.signal(signal.SIGTERM, signal.default_int_handler)
try:
    run(json.loads(os.environ["PULSE_CONFIG"]))
except KeyboardInterrupt:
    log("stop")
