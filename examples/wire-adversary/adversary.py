#!/usr/bin/env python3
"""An adversary that speaks the built-in wire format of docs/node-contract.md.

On every Propose that it hears, it proposes and supports at once, to hurry the wave.
"""

import hashlib
import json
import os
import socket
import struct
import time

HEADER = struct.Struct("<BBBIq")  # version, from, to, seq, sent_ns
TAG_BYTES = 16
PROPOSE, SUPPORT = 0, 1


def address(text: str) -> tuple[str, int]:
    host, port = text.rsplit(":", 1)
    return host, int(port)


def main() -> None:
    config = json.loads(os.environ["PULSE_CONFIG"])
    n: int = config["n"]
    victims = [peer for peer in config["peers"] if peer["id"] not in config["adversary"]["accomplices"]]
    everyone = ((1 << n) - 1).to_bytes((n + 7) // 8, "little")
    body = bytes([PROPOSE, SUPPORT]) + everyone
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind(address(config["listen"]))
    print(json.dumps({"event": "start", "t_ns": time.monotonic_ns()}), flush=True)
    seq = 0
    while True:
        if udp.recv(2048)[HEADER.size : -TAG_BYTES][:1] != bytes([PROPOSE]):
            continue
        for peer in victims:
            signed = HEADER.pack(1, config["id"], peer["id"], seq, time.monotonic_ns()) + body
            tag = hashlib.blake2s(signed, key=bytes.fromhex(peer["key"]), digest_size=TAG_BYTES).digest()
            udp.sendto(signed + tag, address(peer["addr"]))
        seq += 1


if __name__ == "__main__":
    main()
