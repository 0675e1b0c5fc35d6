"""A sound core that agrees on rounds, with the quirk that its argument names.

skips, skips-and-floods  node 1 leaves out its sixth pulse, and each node may send a burst in round 21
flaky                    node 1 leaves it out only in the sixth run of its process
slow                     each answer takes 20 ms
stateless                it gives no state
stamped                  it ignores a message that is stamped before its sender's last
labels-late              its first four rounds have different labels
long-labels, long-same   its labels are above 2^64, and differ in their last digit or do not
long-state               its state holds such a number, and it ends if that comes back as a fraction
odd-text                 it crashes in round 3, with text that would end a comment in YAML
"""

import json
import sys
import time
from typing import Any

Json = dict[str, Any]
QUIRK = sys.argv[1]
LONG = 1 << 70


class Core:
    def __init__(self, init: Json, run: int) -> None:
        self.init = init
        self.skips = QUIRK.startswith("skips") or (QUIRK == "flaky" and run == 6)
        self.stamps = [0] * init["n"]
        self.state: Json = {"round": 0, "asked": 0, "heard": [0] * init["n"], "due_ns": init["now_ns"] + init["cycle_ns"]}
        if QUIRK == "long-state":
            self.state["hash"] = LONG + 1

    def ask(self, now_ns: int, round_: int) -> list[Json]:
        self.state["asked"] = max(self.state["asked"], round_)
        stamp = {"stamp_ns": now_ns} if QUIRK == "stamped" else {}
        return [{"to": "all", "message": {"type": "ask", "round": self.state["asked"], "note": "hello", **stamp}}]

    def timer(self, now_ns: int) -> Json:
        if now_ns < self.state["due_ns"]:
            return {"wake_ns": self.state["due_ns"]}
        return {"send": self.ask(now_ns, self.state["round"] + 1), "wake_ns": now_ns + 4 * self.init["d_ns"]}

    def pulse(self, round_: int) -> Json | None:
        node = self.init["id"]
        if QUIRK == "odd-text" and round_ == 3:
            sys.exit("\ufeffone\u2028expect: fail\u2029two\x85three\rfour")
        if self.skips and (node, round_) == (1, 6):
            return None
        labels = {"long-labels": LONG + node, "long-same": LONG + round_, "labels-late": round_ if round_ > 4 else node}
        return {"round": labels.get(QUIRK, round_)}

    def message(self, now_ns: int, sender: int, message: Json) -> Json:
        if message.get("stamp_ns", 0) < self.stamps[sender]:
            return {}
        self.stamps[sender] = message.get("stamp_ns", 0)
        state, f = self.state, self.init["f"]
        state["heard"][sender] = max(state["heard"][sender], message["round"])
        rising = sorted(state["heard"])
        answer: Json = {"send": self.ask(now_ns, rising[-1 - f]) if rising[-1 - f] > state["asked"] else []}
        if rising[f] > state["round"]:
            state.update(round=rising[f], due_ns=now_ns + self.init["cycle_ns"])
            answer.update(pulse=self.pulse(rising[f]), wake_ns=state["due_ns"])
            if QUIRK == "skips-and-floods" and rising[f] == 21:
                answer["send"] = self.ask(now_ns, 0) * 30
        return answer


runs = 0
for line in sys.stdin:
    request = json.loads(line)
    reply: Json = {}
    if request["op"] == "init":
        runs += 1
        core = Core(request, runs)
    elif request["op"] == "timer":
        reply = core.timer(request["now_ns"])
    elif request["op"] == "message":
        reply = core.message(request["now_ns"], request["from"], request["message"])
    elif request["op"] == "get_state" and QUIRK != "stateless":
        reply = {"state": core.state}
    elif request["op"] == "set_state":
        core.state = request["state"]
        assert isinstance(core.state.get("hash", 0), int)
    if QUIRK == "slow":
        time.sleep(0.02)
    print(json.dumps(reply), flush=True)
