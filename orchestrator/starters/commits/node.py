"""A Pulsebed core: each node has its entries committed by a quorum of echoes.

It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
clock of its own. Print anything else to stderr.
"""

import json
import sys
from typing import Any

Json = dict[str, Any]


class Node:
    def __init__(self, init: Json) -> None:
        self.n, self.f, self.cycle_ns = init["n"], init["f"], init["cycle_ns"]
        # All that changes. The testbed may corrupt it; a name that ends in _ns is a time.
        self.state: Json = {
            # Of this node's last entry, and of the last that it echoed for each node.
            "numbers": init.get("stored", {"proposed": 0, "echoed": [0] * self.n}),
            "echoes": [[[0, 0]] * self.n for _ in range(self.n)],  # by owner, each node's last number and value
            "due_ns": init["now_ns"] + self.cycle_ns,
        }

    def tell_all(self, message: Json) -> Json:
        # After a restart it must not use a number twice, so it stores them before it speaks.
        return {"store": self.state["numbers"], "send": [{"to": "all", "message": message}]}

    def timer(self, now_ns: int) -> Json:
        state = self.state
        if now_ns < state["due_ns"]:
            return {"wake_ns": state["due_ns"]}
        state["numbers"]["proposed"] += 1
        state["due_ns"] = now_ns + self.cycle_ns
        entry = {"type": "entry", "number": state["numbers"]["proposed"], "value": now_ns % 1000}
        return self.tell_all(entry) | {"wake_ns": state["due_ns"]}

    def message(self, now_ns: int, sender: int, message: Json) -> Json:
        number, value, echoed = message["number"], message["value"], self.state["numbers"]["echoed"]
        if message["type"] == "entry" and number > echoed[sender]:
            echoed[sender] = number
            return self.tell_all({"type": "echo", "owner": sender, "number": number, "value": value})
        if message["type"] == "echo" and 0 <= message["owner"] < self.n:
            echoes = self.state["echoes"][message["owner"]]
            echoes[sender] = [number, value]
            # Two such quorums share a correct node, which echoes one value for each number.
            if number > 0 and echoes.count([number, value]) == self.n - self.f:
                return {"commit": {"key": [message["owner"], number], "value": value}}
        return {}


for line in sys.stdin:
    request, reply = json.loads(line), {}
    if request["op"] == "init":
        node = Node(request)
    elif request["op"] == "timer":
        reply = node.timer(request["now_ns"])
    elif request["op"] == "message":
        reply = node.message(request["now_ns"], request["from"], request["message"])
    elif request["op"] == "get_state":
        reply = {"state": node.state}
    elif request["op"] == "set_state":
        node.state = request["state"]
    print(json.dumps(reply), flush=True)
