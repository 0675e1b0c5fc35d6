#!/usr/bin/env python3
"""Srikanth and Toueg's pulse synchronization, as a Pulsebed node.

A node announces round k when its timer runs out, or when f + 1 others have. On n - f
announcements it pulses and moves to round k + 1. That bears f Byzantine nodes, but only from a
clean start: nodes that disagree on k never gather a quorum.

It uses the standard library and docs/node-contract.md, and nothing else.
"""

import hashlib
import hmac
import json
import os
import random
import signal
import socket
import time
from dataclasses import dataclass
from typing import Any

TAG_BYTES = 16


def now_ns() -> int:
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC)


def log(event: str, **fields: object) -> None:
    print(json.dumps({"event": event, "t_ns": now_ns(), **fields}), flush=True)


def address(text: str) -> tuple[str, int]:
    host, port = text.rsplit(":", 1)
    return host, int(port)


@dataclass(frozen=True)
class Peer:
    id: int
    address: tuple[str, int]
    key: bytes

    def tag(self, body: bytes) -> bytes:
        return hashlib.blake2s(body, key=self.key, digest_size=TAG_BYTES).digest()


class Node:
    def __init__(self, config: dict[str, Any]) -> None:
        self.id: int = config["id"]
        self.n: int = config["n"]
        self.f: int = config["f"]
        rate = 1 + config["clock"]["drift_ppm"] / 1e6
        self.cycle_ns = int(config["cycle_ns"] / rate)
        self.repeat_ns: int = 4 * config["d_ns"]
        self.peers = [Peer(p["id"], address(p["addr"]), bytes.fromhex(p["key"])) for p in config["peers"]]
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(address(config["listen"]))
        self.round = 1
        self.announced = 0
        self.heard: dict[int, int] = {}  # the highest round that each peer has announced
        self.due_ns = now_ns() + self.cycle_ns

    def corrupt(self, how: dict[str, Any]) -> None:
        dice = random.Random(how.get("seed", self.id))
        self.round = dice.randrange(1 << 32)
        self.due_ns = now_ns() + dice.randrange(self.cycle_ns)

    def announce(self, round_: int) -> None:
        self.round = self.announced = round_
        body = bytes([self.id]) + round_.to_bytes(8, "little")
        for peer in self.peers:
            self.socket.sendto(body + peer.tag(body), peer.address)
        # Said again until the pulse, for peers that had not started yet.
        self.due_ns = now_ns() + self.repeat_ns

    def hear(self, datagram: bytes) -> None:
        body, tag = datagram[:-TAG_BYTES], datagram[-TAG_BYTES:]
        if len(body) != 9 or body[0] >= self.n or not hmac.compare_digest(tag, self.peers[body[0]].tag(body)):
            return
        sender, round_ = body[0], int.from_bytes(body[1:], "little")
        self.heard[sender] = max(round_, self.heard.get(sender, 0))
        voices = sum(heard == round_ for heard in self.heard.values())
        if round_ >= self.round and voices > self.f and self.announced < round_:
            self.announce(round_)
        if round_ == self.round and voices >= self.n - self.f:
            log("pulse", round=round_)
            self.round += 1
            self.due_ns = now_ns() + self.cycle_ns

    def run(self) -> None:
        while True:
            left_ns = self.due_ns - now_ns()
            if left_ns <= 0:
                self.announce(self.round)
                continue
            self.socket.settimeout(left_ns / 1e9)
            try:
                self.hear(self.socket.recv(2048))
            except socket.timeout:
                pass


def main() -> None:
    config = json.loads(os.environ["PULSE_CONFIG"])
    node = Node(config)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        log("start")
        if how := config.get("corrupt"):
            node.corrupt(how)
        log("state", corrupt=how, state={"round": node.round})
        node.run()
    except KeyboardInterrupt:
        log("stop")


if __name__ == "__main__":
    main()
