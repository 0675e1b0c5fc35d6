"""The fault-tolerant midpoint, after Lundelius Welch and Lynch.

A node ticks with each pulse. Half a cycle later it drops the f earliest and the f latest clocks
that it has read from the ticks, and moves to the middle of the rest.
"""

from serving import Core, Json, serve


class Averaging(Core):
    def clean_state(self, now: int) -> Json:
        return {"round": 1, "pulse_ns": now + self.cycle, "pulsed": False, "offsets_ns": {}}

    def correction(self) -> int:
        # A clock that was not heard counts as the latest.
        offsets = sorted(self.state["offsets_ns"].values())
        if len(offsets) < self.n - self.f:
            return 0
        kept = offsets[self.f : self.n - self.f]
        return int((kept[0] + kept[-1]) // 2)

    def timer(self, now: int) -> Json:
        state, answer = self.state, dict[str, object]()
        if state["pulsed"] and now >= state["pulse_ns"] + self.cycle // 2:
            state["pulse_ns"] += self.cycle + self.correction()
            state["round"] += 1
            state["pulsed"] = False
            state["offsets_ns"] = {}
        if not state["pulsed"] and now >= state["pulse_ns"]:
            state["pulsed"] = True
            state["offsets_ns"][str(self.id)] = 0
            tick = {"type": "tick", "round": state["round"], "late_ns": now - state["pulse_ns"]}
            peers = [node for node in range(self.n) if node != self.id]
            answer = {"pulse": {"round": state["round"]}, "send": [{"to": peers, "message": tick}]}
        return answer | {"wake_ns": state["pulse_ns"] + (self.cycle // 2 if state["pulsed"] else 0)}

    def message(self, now: int, sender: int, message: Json) -> Json:
        state = self.state
        if message["round"] == state["round"]:
            sent = now - (self.d_min + self.d) // 2 - message["late_ns"]
            state["offsets_ns"].setdefault(str(sender), sent - state["pulse_ns"])
        return {}


serve(Averaging)
