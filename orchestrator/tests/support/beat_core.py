"""Node 0 sends a numbered beat in each cycle. The others pulse on it, or by their own timers if it stays away.

With the argument `trusting`, a node takes every beat for a fresh one. That bears any loss, and no stale beat.
"""

import json
import sys
from typing import Any

Json = dict[str, Any]
IS_TRUSTING = sys.argv[1] == "trusting"


class Core:
    def __init__(self, init: Json) -> None:
        self.init = init
        self.round = 0
        self.patience_ns: int = 0 if init["id"] == 0 else 2 * init["d_ns"]
        self.due_ns: int = init["now_ns"] + init["cycle_ns"] + self.patience_ns

    def pulse(self, round_: int, due_ns: int) -> Json:
        self.round = round_
        self.due_ns = due_ns
        beat = {"to": "all", "message": {"type": "beat", "round": round_}}
        return {"pulse": {"round": round_}, "wake_ns": due_ns, "send": [beat] if self.init["id"] == 0 else []}

    def timer(self, now_ns: int) -> Json:
        if now_ns < self.due_ns:
            return {"wake_ns": self.due_ns}
        return self.pulse(self.round + 1, now_ns + self.init["cycle_ns"])

    def beat(self, now_ns: int, round_: int) -> Json:
        if self.init["id"] == 0 or (round_ <= self.round and not IS_TRUSTING):
            return {}
        return self.pulse(max(round_, self.round + 1), now_ns + self.init["cycle_ns"] + self.patience_ns)


for line in sys.stdin:
    request = json.loads(line)
    reply: Json = {}
    if request["op"] == "init":
        core = Core(request)
    elif request["op"] == "timer":
        reply = core.timer(request["now_ns"])
    elif request["op"] == "message":
        reply = core.beat(request["now_ns"], request["message"]["round"])
    print(json.dumps(reply), flush=True)
