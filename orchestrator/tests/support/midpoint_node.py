#!/usr/bin/env python3
"""A whole node that moves its next pulse to the midpoint of its peers' last. Its datagrams are one byte.

It drops the f earliest and the f latest readings, unless the variable TRIM is 0.
"""

import json
import os
import signal
import socket
import sys
import time

config = json.loads(os.environ["PULSE_CONFIG"])
cycle_ns: int = config["cycle_ns"]
trim = int(os.environ.get("TRIM", config["f"]))


def say(event: str) -> None:
    print(json.dumps({"event": event, "t_ns": time.monotonic_ns()}), flush=True)


def endpoint(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    return host, int(port)


def leave(*_: object) -> None:
    say("stop")
    sys.exit()


others = {endpoint(peer["addr"]) for peer in config["peers"] if peer["id"] != config["id"]}
port = socket.socket(type=socket.SOCK_DGRAM)
port.bind(endpoint(config["listen"]))
signal.signal(signal.SIGTERM, leave)
say("start")

# Nodes start far apart, so the first pulse goes by the host's clock.
pulse_ns = time.monotonic_ns() // cycle_ns * cycle_ns + cycle_ns
has_pulsed, heard_ns = False, dict[tuple[str, int], int]()
while True:
    wait_ns = pulse_ns + has_pulsed * cycle_ns // 2 - time.monotonic_ns()
    if wait_ns > 0:
        port.settimeout(wait_ns / 1e9)
        try:
            sender = port.recvfrom(1)[1]
        except TimeoutError:
            continue
        now_ns = time.monotonic_ns()
        # A node that starts just after a wave may still hear that wave, which is no reading for the next.
        if now_ns >= pulse_ns - cycle_ns // 2:
            heard_ns.setdefault(sender, now_ns)
    elif not has_pulsed:
        say("pulse")
        for other in others:
            port.sendto(b"!", other)
        has_pulsed = True
    else:
        readings = sorted([pulse_ns, *(at for peer, at in heard_ns.items() if peer in others)])
        if len(readings) >= config["n"] - config["f"]:
            pulse_ns = (readings[trim] + readings[-1 - trim]) // 2
        pulse_ns, has_pulsed, heard_ns = pulse_ns + cycle_ns, False, {}
