"""Small protocols for other models than the classic one. The argument is `PROTOCOL` or `PROTOCOL:VARIANT`."""

import json
import sys
from typing import Any

Json = dict[str, Any]
PROTOCOL, _, VARIANT = sys.argv[1].partition(":")


class Core:
    def __init__(self, init: Json) -> None:
        self.id: int = init["id"]
        self.n: int = init["n"]
        self.f: int = init["f"]
        self.d: int = init["d_ns"]
        self.cycle: int = init["cycle_ns"]
        self.now: int = init["now_ns"]
        self.init = init
        self.answer: Json = {}
        self.state: Json = {"due_ns": self.now}

    def send(self, to: str | list[int], **message: Any) -> None:
        self.answer.setdefault("send", []).append({"to": to, "message": message})

    def on_timer(self) -> None:
        if self.now >= self.state["due_ns"]:
            self.state["due_ns"] = self.now + self.tick()
        self.answer["wake_ns"] = self.state["due_ns"]

    def tick(self) -> int:
        """Does what is due, and returns the time until the next tick."""
        return self.cycle

    def hear(self, sender: int, message: Json) -> None:
        pass


class Flood(Core):
    """In each cycle, nodes pass on the least value that they know for some rounds, and commit it."""

    def __init__(self, init: Json) -> None:
        super().__init__(init)
        self.rounds: int = init["params"]["rounds"]
        self.key = 0
        self.round = 0
        self.least = self.id + 1
        self.told = 0

    def tick(self) -> int:
        if self.round < self.rounds:
            self.round += 1
            if VARIANT != "news-only" or self.least != self.told:
                self.send("all", type="least", value=self.least)
            self.told = self.least
            return 2 * self.d
        self.answer["commit"] = {"key": self.key, "value": self.least}
        self.key += 1
        self.round = 0
        self.least = self.id + 1
        self.told = 0
        return self.cycle - 2 * self.d * self.rounds

    def hear(self, sender: int, message: Json) -> None:
        if not (VARIANT == "unsigned" and self.id == 1 and message["value"] < 0):
            self.least = min(self.least, message["value"])


class Election(Core):
    """Nodes 0 and 1 ask for the one vote that node 2 has in each term. Who gets it leads the term."""

    def __init__(self, init: Json) -> None:
        super().__init__(init)
        self.voted: int = init.get("stored") or 0

    def tick(self) -> int:
        wall = self.init["wall_ns"] + self.now - self.init["now_ns"]
        if self.id < 2:
            self.send([2], type="ask", term=wall // self.cycle)
        return self.cycle

    def hear(self, sender: int, message: Json) -> None:
        term = message["term"]
        if message["type"] == "vote":
            self.send("all", type="leader", term=term)
        elif message["type"] == "leader":
            self.answer["commit"] = {"key": term, "value": sender}
        elif term > self.voted:
            self.answer["store"] = self.voted if VARIANT == "stores-late" else term
            self.voted = term
            self.send([sender], type="vote", term=term)


class Lockstep(Core):
    """A node commits a height once it has heard that all have reached it."""

    def __init__(self, init: Json) -> None:
        super().__init__(init)
        self.heights = [0] * self.n
        self.height = 1
        self.said = 0
        self.waits = 0

    def tick(self) -> int:
        if VARIANT != "no-resend" or self.said < self.height:
            self.said = self.height
            self.send("all", type="at", height=self.height)
        self.waits += 1
        self.answer["sometimes"] = {"stuck": self.waits > 3, "never": False}
        return self.cycle

    def hear(self, sender: int, message: Json) -> None:
        self.heights[sender] = max(self.heights[sender], message["height"])
        if min(self.heights) >= self.height:
            self.answer["commit"] = {"key": self.height, "value": "done"}
            self.height += 1
            self.waits = 0


class Follower(Core):
    """Every node takes its clock from node 0."""

    def tick(self) -> int:
        if self.id == 0:
            self.send("all", type="time", wall_ns=self.wall())
        return self.cycle

    def wall(self) -> int:
        return int(self.init["wall_ns"] + self.now - self.init["now_ns"])

    def hear(self, sender: int, message: Json) -> None:
        told = message["wall_ns"]
        is_ignored = VARIANT == "gives-up" and self.wall() - told > 19 * self.d
        self.answer["clock"] = {"value_ns": self.wall() if is_ignored else told}


class Metronome(Core):
    """Commits in every cycle. It repairs its timer, and takes its `period_ns` on trust."""

    def __init__(self, init: Json) -> None:
        super().__init__(init)
        self.state["period_ns"] = self.cycle
        self.beats = 0

    def on_timer(self) -> None:
        if VARIANT != "trusts-timer":
            self.state["due_ns"] = min(self.state["due_ns"], self.now + self.cycle)
        super().on_timer()

    def tick(self) -> int:
        self.beats += 1
        self.answer["commit"] = {"key": self.beats, "value": 0}
        self.send("all", type="beat")
        return self.cycle if self.state["period_ns"] == self.cycle else 100 * self.cycle


def serve() -> None:
    cores = {core.__name__.lower(): core for core in Core.__subclasses__()}
    for line in sys.stdin:
        request = json.loads(line)
        if request["op"] == "init":
            core = cores[PROTOCOL](request)
        core.now = request["now_ns"]
        core.answer = {}
        if request["op"] == "timer":
            core.on_timer()
        elif request["op"] == "message":
            core.hear(request["from"], request["message"])
        elif request["op"] == "get_state":
            core.answer["state"] = core.state
        elif request["op"] == "set_state":
            core.state = request["state"]
        print(json.dumps(core.answer), flush=True)


serve()
