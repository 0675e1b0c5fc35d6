"""A windowed midpoint as a Pulsebed core, written from the rules in docs/findings.md."""

import json
import sys
from typing import Any

Json = dict[str, Any]


class Node:
    def __init__(self, init: Json) -> None:
        self.id, self.f = init["id"], init["f"]
        self.n: int = init["n"]
        self.period: int = init["cycle_ns"]
        self.window = self.period // 2
        self.cluster: int = init["params"]["cluster_ns"]
        self.usual_delay = (init["d_min_ns"] + init["d_ns"]) // 2
        self.state: Json = {
            "round": 1,
            "pulse_ns": init["now_ns"] + self.period,  # when the pulse of that round is, or was, due
            "pulsed": False,
            "this_round_ns": {},  # by sender, when its pulse was due
            "next_round_ns": {},
        }

    def is_quorum(self, readings: list[int]) -> bool:
        return 3 * len(readings) > 2 * self.n

    def trimmed_midpoint(self, readings: list[int]) -> int:
        return int((readings[self.f] + readings[-1 - self.f]) // 2)

    def correction(self) -> int:
        readings = sorted(due - self.state["pulse_ns"] for due in self.state["this_round_ns"].values())
        within_window = [it for it in readings if abs(it) <= self.window]
        clusters = ([it for it in readings if low <= it <= low + self.cluster] for low in readings)
        chosen = next(filter(self.is_quorum, [within_window, *clusters]), None)
        return max(-self.window, min(self.window, self.trimmed_midpoint(chosen))) if chosen else 0

    def timer(self, now: int) -> Json:
        state, answer = self.state, dict[str, object]()
        if state["pulsed"] and now >= state["pulse_ns"] + self.window:
            state["pulse_ns"] += self.period + self.correction()
            state["round"], state["pulsed"] = state["round"] + 1, False
            state["this_round_ns"], state["next_round_ns"] = state["next_round_ns"], {}
        if not state["pulsed"] and now >= state["pulse_ns"]:
            state["pulsed"], state["this_round_ns"][str(self.id)] = True, state["pulse_ns"]
            pulse = {"type": "pulse", "round": state["round"], "late_ns": now - state["pulse_ns"]}
            peers = [node for node in range(self.n) if node != self.id]
            answer = {"pulse": {"round": state["round"]}, "send": [{"to": peers, "message": pulse}]}
        return answer | {"wake_ns": state["pulse_ns"] + (self.window if state["pulsed"] else 0)}

    def message(self, now: int, sender: int, message: Json) -> Json:
        table = {0: "this_round_ns", 1: "next_round_ns"}.get(message["round"] - self.state["round"])
        if table:
            self.state[table].setdefault(str(sender), now - self.usual_delay - message["late_ns"])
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
