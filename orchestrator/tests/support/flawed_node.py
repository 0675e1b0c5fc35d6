#!/usr/bin/env python3
"""A sound node with a wire format of its own, in which an argument plants one ordinary bug.

Usage: flawed_node.py [BUG], or --list. The bug is in node 2, and most begin with its fourth pulse.

Each node keeps every node's highest round. It announces the next when its timer ends, and any that
f + 1 have. It pulses when n - f have. It repeats itself, so it recovers from a stall or a loss.
"""

import json
import os
import select
import signal
import socket
import sys
import time
from typing import Any

BUGS = {
    "crashes-late": "raises an exception",
    "exits-quietly": "returns from main with status 0",
    "gives-up": "logs `stop`, and lingers",
    "stops-and-goes-on": "logs `stop` on an error path, and keeps running",
    "ignores-sigterm": "never stops",
    "deadlocks": "waits for ever",
    "blocks-once": "makes one slow call",
    "blocks-and-blames-the-host": "makes a slow call in each round, and logs `stall`",
    "reads-late-and-blames-the-network": "leaves datagrams in its socket, and logs `slow`",
    "goes-deaf": "discards all that it receives",
    "goes-deaf-and-logs-loss": "does the same, and logs `lost`",
    "keeps-two-bits": "reads only the last two bits of a round",
    "leaks-until-slow": "has more to compute in each round",
    "logs-wall-clock": "stamps pulses with the time of day",
    "logs-milliseconds": "stamps pulses in the wrong unit",
    "logs-early": "pulses late, and logs the time at which it meant to",
    "buffers-output": "flushes only its `start` line",
    "pulses-twice": "fires each pulse twice",
    "skips-a-pulse": "loses one round's pulse",
}
FLAWED_NODE = 2
SOUND_PULSES = 3


def log(event: str, fields: dict[str, int] | None = None, flush: bool = True) -> None:
    print(json.dumps({"event": event, "t_ns": time.monotonic_ns(), **(fields or {})}), flush=flush)


def address(text: str) -> tuple[str, int]:
    host, port = text.rsplit(":", 1)
    return host, int(port)


class Node:
    def __init__(self, config: dict[str, Any], bug: str) -> None:
        self.id: int = config["id"]
        self.f: int = config["f"]
        self.cycle_ns: int = config["cycle_ns"]
        self.planted = bug if self.id == FLAWED_NODE else ""
        self.peers = {address(peer["addr"]): peer["id"] for peer in config["peers"] if peer["id"] != self.id}
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(address(config["listen"]))
        self.rounds: list[int] = [0] * config["n"]
        self.pulsed = 0
        self.due_ns = time.monotonic_ns() + self.cycle_ns

    @property
    def bug(self) -> str:
        return self.planted if self.pulsed >= SOUND_PULSES else ""

    def announce(self, round_: int) -> None:
        self.rounds[self.id] = round_
        for peer in self.peers:
            self.socket.sendto(str(round_).encode(), peer)
        self.due_ns = time.monotonic_ns() + self.cycle_ns // 5

    def receive(self) -> None:
        body, source = self.socket.recvfrom(2048)
        now = time.monotonic_ns()
        if source not in self.peers or not body.isdigit():
            return
        sender = self.peers[source]
        if self.bug == "goes-deaf-and-logs-loss":
            log("lost", {"from": sender, "count": 1, "after_ns": now - self.cycle_ns, "before_ns": now})
        round_ = int(body) % 4 if self.bug == "keeps-two-bits" else int(body)
        if round_ < self.rounds[sender]:
            log("stale", {"round": round_, "known": self.rounds[sender]})
        elif not self.bug.startswith("goes-deaf"):
            self.rounds[sender] = round_

    def act(self) -> None:
        if (backed := sorted(self.rounds)[-1 - self.f]) > self.rounds[self.id]:
            self.announce(backed)
        if (reached := sorted(self.rounds)[self.f]) > self.pulsed:
            self.due_ns = time.monotonic_ns() + self.cycle_ns
            self.pulse()
            self.pulsed = reached

    def pulse(self) -> None:
        bug, meant_ns, is_first = self.bug, time.monotonic_ns(), self.pulsed == SOUND_PULSES
        if bug == "crashes-late":
            raise IndexError("the table of rounds is full")
        if bug == "exits-quietly":
            sys.exit(0)
        if bug == "gives-up" or (bug == "stops-and-goes-on" and is_first):
            log("stop")
        if bug in ("gives-up", "deadlocks"):
            signal.pause()
        if bug == "logs-early":
            # If the run ended during the sleep, the pulse would be missing, which is another bug.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        if bug == "logs-early" or "blames" in bug or (bug == "blocks-once" and is_first):
            time.sleep(0.45 * self.cycle_ns / 1e9)
        if bug == "blocks-and-blames-the-host":
            log("stall", {"due_ns": meant_ns})
        if bug == "reads-late-and-blames-the-network":
            log("slow", {"from": 0, "sent_ns": meant_ns})
        if bug == "leaks-until-slow":
            enough = time.process_time_ns() + (self.pulsed - SOUND_PULSES + 1) * self.cycle_ns // 10
            while time.process_time_ns() < enough:
                pass
        if bug == "skips-a-pulse" and is_first:
            return
        stamps = {"logs-wall-clock": time.time_ns(), "logs-milliseconds": meant_ns // 10**6, "logs-early": meant_ns}
        for _ in range(2 if bug == "pulses-twice" else 1):
            log("pulse", {"t_ns": stamps.get(self.planted, time.monotonic_ns())}, flush=self.planted != "buffers-output")
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])

    def run(self) -> None:
        while True:
            left_ns = self.due_ns - time.monotonic_ns()
            if left_ns <= 0:
                self.announce(max(self.rounds[self.id], self.pulsed + 1))
            elif select.select([self.socket], [], [], left_ns / 1e9)[0]:
                self.receive()
            self.act()


def main() -> None:
    bug = "".join(sys.argv[1:])
    if bug == "--list":
        print("\n".join(BUGS))
        return
    if bug and bug not in BUGS:
        sys.exit(f"unknown bug {bug}")
    # Whatever PYTHONUNBUFFERED says, a line leaves only when it is flushed.
    sys.stdout = open(sys.stdout.fileno(), "w", closefd=False)
    node = Node(json.loads(os.environ["PULSE_CONFIG"]), bug)
    signal.signal(signal.SIGTERM, signal.SIG_IGN if node.planted == "ignores-sigterm" else signal.default_int_handler)
    try:
        log("start")
        node.run()
    except KeyboardInterrupt:
        log("stop")


if __name__ == "__main__":
    main()
