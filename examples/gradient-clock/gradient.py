"""Gradient clock synchronization as a Pulsebed core, after Lenzen, Locher and Wattenhofer."""

import json
import sys
from typing import Any

Json = dict[str, Any]


class Node:
    def __init__(self, init: Json) -> None:
        self.neighbours: list[int] = init["neighbours"]
        self.cycle_ns: int = init["cycle_ns"]
        self.usual_delay_ns = (init["d_min_ns"] + init["d_ns"]) // 2
        self.step_ns: int = init["params"]["step_ns"]
        self.fast_rate = 1 + init["params"]["boost"]
        # How wrong an estimate can be: half the spread of the delay, and what two clocks part by in a cycle.
        parting = init["params"]["boost"] + 2 * init["rho_ppm"] / 1e6
        self.error_ns: int = init["d_ns"] - self.usual_delay_ns + int(self.cycle_ns * parting)
        self.jumps = init["params"].get("bug") == "jump"
        self.state: Json = {
            "clock_ns": init["wall_ns"],  # what the clock read
            "at_ns": init["now_ns"],  # at this reading of the timer
            "is_fast": False,
            "beat": init["wall_ns"] // self.cycle_ns,  # the last multiple of the cycle that it announced
            "ahead_ns": {},  # by neighbour, how far its clock is ahead of this timer
        }

    def rate(self) -> float:
        return self.fast_rate if self.state["is_fast"] else 1.0

    def should_hurry(self, offsets: list[int]) -> bool:
        """Whether some neighbour may be an odd number of steps ahead, while none is surely further behind."""
        steps = (max(offsets) + self.error_ns) // self.step_ns
        odd = steps - (steps + 1) % 2
        return odd > 0 and min(offsets) + self.error_ns >= -odd * self.step_ns

    def timer(self, now_ns: int) -> Json:
        state, answer = self.state, dict[str, object]()
        state["clock_ns"] += int(self.rate() * (now_ns - state["at_ns"]))
        state["at_ns"] = now_ns
        offsets = [now_ns + ahead - state["clock_ns"] for ahead in state["ahead_ns"].values()] or [0]
        if self.jumps:
            state["clock_ns"] += max(0, *offsets)
        else:
            state["is_fast"] = self.should_hurry(offsets)
        if state["clock_ns"] // self.cycle_ns > state["beat"]:
            state["beat"] = state["clock_ns"] // self.cycle_ns
            answer["send"] = [{"to": self.neighbours, "message": {"type": "time", "clock_ns": state["clock_ns"]}}]
        to_next_beat = (state["beat"] + 1) * self.cycle_ns - state["clock_ns"]
        return answer | {
            "clock": {"value_ns": state["clock_ns"], "rate": self.rate()},
            "wake_ns": now_ns + int(to_next_beat / self.rate()) + 1,
        }

    def message(self, now_ns: int, sender: int, message: Json) -> Json:
        self.state["ahead_ns"][str(sender)] = message["clock_ns"] + self.usual_delay_ns - now_ns
        return self.timer(now_ns)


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
