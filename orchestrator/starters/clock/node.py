"""A Pulsebed core: clock synchronization by a fault-tolerant midpoint.

It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
clock of its own. Print anything else to stderr.
"""

import json
import sys
from typing import Any

Json = dict[str, Any]


class Node:
    def __init__(self, init: Json) -> None:
        self.f, self.cycle_ns = init["f"], init["cycle_ns"]
        self.usual_delay_ns = (init["d_min_ns"] + init["d_ns"]) // 2
        ahead_ns = init["wall_ns"] - init["now_ns"]
        # All that changes. The testbed may corrupt it; a name that ends in _ns is a time.
        self.state: Json = {
            "ahead_ns": [ahead_ns] * init["n"],  # how far each node's clock is ahead of this timer
            "due_ns": init["now_ns"],
        }
        self.id = init["id"]

    def timer(self, now_ns: int) -> Json:
        state = self.state
        if now_ns < state["due_ns"]:
            return {"wake_ns": state["due_ns"]}
        # Without the f lowest and the f highest, what is left lies among correct clocks.
        ranked = sorted(state["ahead_ns"])
        state["ahead_ns"][self.id] = (ranked[self.f] + ranked[-1 - self.f]) // 2
        state["due_ns"] = now_ns + self.cycle_ns
        clock_ns = now_ns + state["ahead_ns"][self.id]
        return {
            "clock": {"value_ns": clock_ns},  # it runs on with the timer until it is set again
            "send": [{"to": "all", "message": {"type": "time", "clock_ns": clock_ns}}],
            "wake_ns": state["due_ns"],
        }

    def message(self, now_ns: int, sender: int, message: Json) -> Json:
        if sender != self.id:
            self.state["ahead_ns"][sender] = message["clock_ns"] + self.usual_delay_ns - now_ns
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
