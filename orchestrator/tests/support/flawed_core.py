"""Two sound cores, and the bugs that `params.bug` can plant in them. Each bug needs an adversary to show.

Relay:     counts-on-everyone  a quorum is all n nodes
           trusts-one          relays a round that a single node has asked for
           labels-by-highest   labels a pulse with the highest round that it has heard
           waits-for-stragglers  restarts its timer when it hears an old round
           short-inbox         remembers the last n messages, and not the last of each sender
Midpoint:  no-trim             keeps the extreme readings
           no-trim-below       keeps the earliest reading
           trusts-lateness     trims by arrival, and then takes off the lateness that a sender claims
"""

import json
import sys
from typing import Any

Json = dict[str, Any]


class Relay:
    def __init__(self, init: Json) -> None:
        self.init, self.bug = init, init["params"].get("bug")
        self.state: Json = {"round": 0, "wished": 0, "inbox": [], "pulsed_ns": init["now_ns"]}

    def wish(self, round_: int) -> Json:
        self.state["wished"] = max(self.state["wished"], round_)
        return {"send": [{"to": "all", "message": {"type": "wish", "round": self.state["wished"]}}]}

    def timer(self, now_ns: int) -> Json:
        due_ns = self.state["pulsed_ns"] + self.init["cycle_ns"]
        return {"wake_ns": due_ns} if now_ns < due_ns else self.wish(self.state["round"] + 1)

    def ranked(self, sender: int, round_: int) -> list[int]:
        """Takes in a wish, and returns each node's highest, the highest first."""
        n, inbox = self.init["n"], [*self.state["inbox"], [sender, round_]]
        highest = [max((r for s, r in inbox if s == node), default=0) for node in range(n)]
        self.state["inbox"] = inbox[-n:] if self.bug == "short-inbox" else list(map(list, enumerate(highest)))
        return sorted(highest, reverse=True)

    def message(self, now_ns: int, sender: int, message: Json) -> Json:
        state, n, f = self.state, self.init["n"], self.init["f"]
        ranked, answer = self.ranked(sender, message["round"]), {}
        wanted = ranked[0 if self.bug == "trusts-one" else f]
        agreed = ranked[-1 if self.bug == "counts-on-everyone" else n - f - 1]
        if wanted > state["wished"]:
            answer = self.wish(wanted)
        is_straggler = message["round"] <= state["round"] and now_ns - state["pulsed_ns"] > 4 * self.init["d_ns"]
        if agreed > state["round"]:
            state["round"] = agreed
            answer["pulse"] = {"round": ranked[0] if self.bug == "labels-by-highest" else agreed}
        elif not (is_straggler and self.bug == "waits-for-stragglers"):
            return answer
        state["pulsed_ns"] = now_ns
        return {**answer, "wake_ns": now_ns + self.init["cycle_ns"]}


class Midpoint:
    def __init__(self, init: Json) -> None:
        self.init, self.bug = init, init["params"].get("bug")
        self.state: Json = {"due_ns": init["now_ns"] + init["cycle_ns"], "has_pulsed": False, "readings_ns": {}}

    def correction(self) -> int:
        f, link_ns = self.init["f"], self.init["d_ns"] * 3 // 10
        readings = [(0, 0), *((at - link_ns - self.state["due_ns"], late) for at, late in self.state["readings_ns"].values())]
        if len(readings) < self.init["n"] - f:
            return 0
        is_trusting = self.bug == "trusts-lateness"
        offsets = [at - late for at, late in sorted(readings, key=lambda it: it[0] - (0 if is_trusting else it[1]))]
        low, high = {"no-trim": (0, 0), "no-trim-below": (0, f)}.get(self.bug, (f, f))
        limit = self.init["cycle_ns"] // 4
        return int(max(-limit, min(limit, (offsets[low] + offsets[-1 - high]) // 2)))

    def timer(self, now_ns: int) -> Json:
        state, answer = self.state, {}
        window_ns = self.init["cycle_ns"] * 6 // 10
        if state["has_pulsed"] and now_ns >= state["due_ns"] + window_ns:
            state.update(due_ns=state["due_ns"] + self.init["cycle_ns"] + self.correction(), has_pulsed=False, readings_ns={})
        if not state["has_pulsed"] and now_ns >= state["due_ns"]:
            others = [node for node in range(self.init["n"]) if node != self.init["id"]]
            tick = {"type": "tick", "late_ns": now_ns - state["due_ns"]}
            state["has_pulsed"], answer = True, {"pulse": True, "send": [{"to": others, "message": tick}]}
        return {**answer, "wake_ns": state["due_ns"] + window_ns * state["has_pulsed"]}

    def message(self, now_ns: int, sender: int, message: Json) -> Json:
        self.state["readings_ns"].setdefault(str(sender), [now_ns, message["late_ns"]])
        return {}


node: Relay | Midpoint
for line in sys.stdin:
    request, reply = json.loads(line), {}
    if request["op"] == "init":
        node = Midpoint(request) if request["params"].get("algorithm") == "midpoint" else Relay(request)
    elif request["op"] == "timer":
        reply = node.timer(request["now_ns"])
    elif request["op"] == "message":
        reply = node.message(request["now_ns"], request["from"], request["message"])
    elif request["op"] == "get_state":
        reply = {"state": node.state}
    elif request["op"] == "set_state":
        node.state = request["state"]
    print(json.dumps(reply), flush=True)
