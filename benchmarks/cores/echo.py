"""Pulses by echo broadcast, after Srikanth and Toueg.

A node whose timer ends says `init`. On f + 1 of those, or f + 1 echoes, it says `echo`. On 2f + 1
echoes it pulses, and restarts its timer.
"""

from serving import Core, Json, serve


class Echo(Core):
    def clean_state(self, now: int) -> Json:
        return {"round": 1, "due_ns": now + self.cycle, "said": [], "init": [], "echo": []}

    def say(self, kind: str) -> Json:
        if kind in self.state["said"]:
            return {}
        self.state["said"].append(kind)
        message = {"type": kind, "round": self.state["round"], "node": self.id}
        return {"send": [{"to": "all", "message": message}]}

    def timer(self, now: int) -> Json:
        if now < self.state["due_ns"]:
            return {"wake_ns": self.state["due_ns"]}
        return self.say("init")

    def message(self, now: int, sender: int, message: Json) -> Json:
        state, answer = self.state, {}
        if message["round"] != state["round"]:
            return {}
        voters = state[message["type"]]
        if sender not in voters:
            voters.append(sender)
        if len(state["init"]) >= self.f + 1 or len(state["echo"]) >= self.f + 1:
            answer = self.say("echo")
        if len(state["echo"]) >= 2 * self.f + 1:
            answer |= {"pulse": {"round": state["round"]}, "wake_ns": now + self.cycle}
            state["round"] += 1
            state["due_ns"] = now + self.cycle
            state["said"], state["init"], state["echo"] = [], [], []
        return answer


serve(Echo)
