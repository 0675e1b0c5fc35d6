"""Small cores that promise something else than pulses. Usage: promising_core.py NAME[:BUG]"""

import json
import sys
from typing import Any

Json = dict[str, Any]
NAME, _, BUG = sys.argv[1].partition(":")


class Core:
    """Acts once a cycle, and logs what `init` told it."""

    def __init__(self, init: Json) -> None:
        self.init = init
        self.state: Json = {"due_ns": init["now_ns"], "count": init.get("stored", 0), "other": 0}

    def started(self) -> Json:
        return {"log": {name: self.init.get(name) for name in ["now_ns", "wall_ns", "neighbours", "stored"]}}

    def beat(self, now_ns: int) -> Json:
        return {}

    def hear(self, now_ns: int, sender: int, message: Json) -> Json:
        return {}

    def timer(self, now_ns: int) -> Json:
        if now_ns < self.state["due_ns"]:
            return {"wake_ns": self.state["due_ns"]}
        self.state["due_ns"] = now_ns + self.init["cycle_ns"]
        return self.beat(now_ns) | {"wake_ns": self.state["due_ns"]}


def to_all(**fields: object) -> Json:
    return {"send": [{"to": "all", "message": {"type": "beat", **fields}}]}


class Counter(Core):
    """Commits and stores a count, logs whom it hears, and keeps its wall clock. `params` join each answer."""

    def started(self) -> Json:
        return super().started() | {"clock": {"value_ns": self.init["wall_ns"]}}

    def beat(self, now_ns: int) -> Json:
        count = self.state["count"] = self.state["count"] + 1
        extra: Json = {"store": "x" * (32 << 10)} if BUG == "hoards" else self.init["params"]
        return to_all() | {"store": count, "commit": {"key": count, "value": count}} | extra

    def hear(self, now_ns: int, sender: int, message: Json) -> Json:
        return {"log": {"heard": sender}}


class Views(Core):
    """A view is over once all nodes are in it. With the bug, a node does not catch up with a later one."""

    def beat(self, now_ns: int) -> Json:
        self.heard: set[int] = set()
        return to_all(view=self.state["count"])

    def hear(self, now_ns: int, sender: int, message: Json) -> Json:
        view = self.state["count"]
        if message["view"] == view:
            self.heard.add(sender)
        is_behind = message["view"] > view and not BUG
        if len(self.heard) < self.init["n"] and not is_behind:
            return {}
        self.heard, self.state["count"] = set(), max(view + 1, message["view"])
        return {"store": self.state["count"], "commit": {"key": view, "value": view}}


class Survivors(Counter):
    """With the bug, it exits once a peer has been silent for two cycles."""

    def started(self) -> Json:
        self.last_ns = [self.init["now_ns"]] * self.init["n"]
        return {}

    def beat(self, now_ns: int) -> Json:
        if BUG and now_ns - min(self.last_ns) > 2 * self.init["cycle_ns"]:
            sys.exit("a peer is gone")
        return super().beat(now_ns)

    def hear(self, now_ns: int, sender: int, message: Json) -> Json:
        self.last_ns[sender] = now_ns
        return {}


class Client(Core):
    """Takes its time from node 0. With the bug, it keeps its clock valid however long ago that was."""

    def started(self) -> Json:
        self.synced_ns = self.init["now_ns"]
        return {"clock": self.init["id"] == 0 and {"value_ns": self.init["wall_ns"]}}

    def beat(self, now_ns: int) -> Json:
        if self.init["id"] == 0:
            return to_all(clock_ns=self.init["wall_ns"] + now_ns - self.init["now_ns"])
        return {"clock": False} if now_ns - self.synced_ns > 2 * self.init["cycle_ns"] and not BUG else {}

    def hear(self, now_ns: int, sender: int, message: Json) -> Json:
        self.synced_ns = now_ns
        return {"clock": {"value_ns": message["clock_ns"]}} if self.init["id"] else {}


CORES = {"counter": Counter, "views": Views, "survivors": Survivors, "client": Client, "idle": Core}
for line in sys.stdin:
    request, reply = json.loads(line), {}
    if request["op"] == "init":
        core = CORES[NAME](request)
        reply = core.started()
    elif request["op"] == "timer":
        reply = core.timer(request["now_ns"])
    elif request["op"] == "message":
        reply = core.hear(request["now_ns"], request["from"], request["message"])
    elif request["op"] == "get_state":
        reply = {"state": core.state}
    elif request["op"] == "set_state":
        core.state = request["state"]
    print(json.dumps(reply), flush=True)
