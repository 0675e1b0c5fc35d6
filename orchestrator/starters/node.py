"""A Pulsebed core: pulse synchronization by relaying rounds, after Srikanth and Toueg.

It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
clock of its own. Print anything else to stderr.
"""

import json
import sys
from typing import Any

Json = dict[str, Any]


class Node:
    def __init__(self, init: Json) -> None:
        self.n, self.f = init["n"], init["f"]
        self.cycle_ns, self.repeat_ns = init["cycle_ns"], 4 * init["d_ns"]
        # All that changes. The testbed may corrupt it; a name that ends in _ns is a time.
        self.state: Json = {
            "round": 0,  # of the last pulse
            "wished": 0,  # the highest round that this node has asked for
            "highest": [0] * self.n,  # the same for each node, as far as it has heard
            "due_ns": init["now_ns"] + self.cycle_ns,
        }

    def wish(self, round_: int) -> Json:
        self.state["wished"] = max(self.state["wished"], round_)
        return {"send": [{"to": "all", "message": {"type": "wish", "round": self.state["wished"]}}]}

    def timer(self, now_ns: int) -> Json:
        if now_ns < self.state["due_ns"]:
            return {"wake_ns": self.state["due_ns"]}
        # Said again until the pulse, for peers that missed it.
        return {**self.wish(self.state["round"] + 1), "wake_ns": now_ns + self.repeat_ns}

    def message(self, now_ns: int, sender: int, message: Json) -> Json:
        state, answer = self.state, {}
        state["highest"][sender] = max(state["highest"][sender], message["round"])
        ranked = sorted(state["highest"], reverse=True)
        if ranked[self.f] > state["wished"]:  # f + 1 nodes want it, so a correct one does
            answer = self.wish(ranked[self.f])
        if ranked[self.n - self.f - 1] > state["round"]:  # n - f do, so all will soon hear f + 1
            state["round"], state["due_ns"] = ranked[self.n - self.f - 1], now_ns + self.cycle_ns
            answer |= {"pulse": {"round": state["round"]}, "wake_ns": state["due_ns"]}
        return answer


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
