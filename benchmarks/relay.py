"""The delay error of the relay beside vde-wirefilter, at 20,000 datagrams a second. Needs root.

The error is the time from send to the kernel's stamp at the receiver, less the set delay.
"""

import contextlib
import json
import os
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Iterator

from common import orchestrator, scratch, table

RATE, SECONDS, BURST, DELAY_MS = 20_000, 5, 4, 10
SO_TIMESTAMPNS, SO_RCVBUFFORCE = 35, 33
STAMP, TIMESPEC = struct.Struct("q"), struct.Struct("qq")
NEAR, FAR, PORT = "10.198.0.1", "10.198.0.2", 7000


def send(source: str, target: str, port: int) -> None:
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind((source, PORT))
    began = time.monotonic()
    for index in range(RATE * SECONDS):
        if index % BURST == 0:
            time.sleep(max(0.0, began + index / RATE - time.monotonic()))
        udp.sendto(STAMP.pack(time.time_ns()).ljust(40), (target, port))


def receive(address: str) -> None:
    """The kernel stamps and holds every datagram, and they are read only when the sender is done."""
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    udp.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 28)
    udp.bind((address, PORT))
    print("listening", flush=True)
    sys.stdin.readline()
    errors = []
    with contextlib.suppress(BlockingIOError):
        while True:
            data, [(_, _, stamp)], _, _ = udp.recvmsg(64, 64, socket.MSG_DONTWAIT)
            seconds, nanos = TIMESPEC.unpack(stamp)
            errors.append(abs((seconds * 10**9 + nanos - STAMP.unpack_from(data)[0]) / 1e6 - DELAY_MS))
    errors.sort()
    print(json.dumps([f"{errors[int(share * (len(errors) - 1))]:.3f} ms" for share in (0.5, 0.99, 1)] + [RATE * SECONDS - len(errors)]))


@contextlib.contextmanager
def running(*command: str) -> Iterator[subprocess.Popen[str]]:
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def ask(process: subprocess.Popen[str], line: str) -> str:
    assert process.stdin and process.stdout
    process.stdin.write(line)
    process.stdin.flush()
    return str(process.stdout.readline())


@contextlib.contextmanager
def namespace(role: str) -> Iterator[list[str]]:
    """Yields the prefix that runs a command inside."""
    name = f"pulsebed-{os.getpid()}-{role}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        subprocess.run(["ip", "-n", name, "link", "set", "lo", "up"], check=True)
        yield ["ip", "netns", "exec", name]
    finally:
        subprocess.run(["ip", "netns", "del", name], check=True)


def probe(near: list[str], source: str, target: str, port: int, far: list[str], sink: str) -> list[object]:
    with running(*far, sys.executable, __file__, "receive", sink) as receiver:
        ask(receiver, "")
        subprocess.run([*near, sys.executable, __file__, "send", source, target, str(port)], check=True)
        time.sleep(1)
        return list(json.loads(ask(receiver, "\n")))


def relay() -> list[object]:
    with namespace("relay") as inside, running(*inside, "bash", "-c", 'exec -a pulse-helper "$0"', orchestrator()) as helper:
        nodes = [f"127.0.0.2:{PORT}", f"127.0.0.3:{PORT}"]
        stand_ins = json.loads(ask(helper, json.dumps([1, {"relay": {"on": "127.0.0.1", "nodes": nodes, "seed": 1, "d": 10**8}}]) + "\n"))[1]["Ok"]
        shape: dict[str, object] = {"delay": DELAY_MS * 10**6, "jitter": 0, "loss": 0, "loss_burst": 0, "duplicate": 0, "reorder": 0, "flip": 0}
        shape |= {"bandwidth": "unlimited", "tail": {"share": 0, "delay": 0}, "hold": False}
        answer = ask(helper, json.dumps([2, {"reshape": [[0, 1, shape]]}]) + "\n")
        assert '"Ok"' in answer, f"the relay refused its shape: {answer}"
        return ["relay", *probe(inside, "127.0.0.2", "127.0.0.1", int(stand_ins[1].split(":")[1]), inside, "127.0.0.3")]


def wirefilter() -> list[object]:
    with scratch() as work, namespace("near") as near, namespace("far") as far:
        for inside, own, other in [(near, 1, 2), (far, 2, 1)]:
            script = f"""ip tuntap add tap0 mode tap; ip link set tap0 address 02:00:00:00:00:0{own} up
                ip address add 10.198.0.{own}/24 dev tap0; ip neighbour add 10.198.0.{other} lladdr 02:00:00:00:00:0{other} dev tap0"""
            subprocess.run([*inside, "sh", "-ec", script], check=True)
        with running(*near, "vde_switch", "--hub", "--tap", "tap0", "--sock", str(work / "hub")):
            time.sleep(1)
            with running(*far, "wirefilter", "-v", f"{work / 'hub'}:tap://tap0", "-d", str(DELAY_MS)):
                time.sleep(1)
                return ["vde-wirefilter", *probe(near, NEAR, FAR, PORT, far, FAR)]


if __name__ == "__main__":
    if sys.argv[1:2] == ["send"]:
        send(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    elif sys.argv[1:2] == ["receive"]:
        receive(sys.argv[2])
    else:
        table("shaper | median error | p99 | worst | lost", (shaper() for _ in range(3) for shaper in (relay, wirefilter)))
