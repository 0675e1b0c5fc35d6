"""Synchronous 2-counting from a table of transitions. Usage: counting.py TABLE [whole].

Each line of the table has the states that a node has heard, one digit for each sender, and then each node's next state.
The states 0 and 1 are the counts. The core keeps its timer and its inbox out of `state`, unless it is told `whole`.
"""

import json
import sys
from pathlib import Path
from typing import Any

Json = dict[str, Any]
TABLE = dict(line.split() for line in Path(sys.argv[1]).read_text().splitlines() if line)
STATES = 1 + int(max("".join(TABLE)))
SHOWN = ["symbol", "heard", "due_ns", "is_new"] if sys.argv[2:] == ["whole"] else ["symbol"]


class Counter:
    def __init__(self, init: Json) -> None:
        self.id: int = init["id"]
        self.cycle_ns: int = init["cycle_ns"]
        self.symbol = 0
        self.heard = [0] * init["n"]
        self.due_ns: int = init["now_ns"] + self.cycle_ns
        self.is_new = True

    def on_timer(self, now_ns: int) -> Json:
        if now_ns < self.due_ns:
            return {"wake_ns": self.due_ns}
        self.symbol = self.symbol % STATES if self.is_new else int(TABLE["".join(map(str, self.heard))][self.id])
        self.heard = [0] * len(self.heard)
        self.due_ns += self.cycle_ns
        self.is_new = False
        # A node in any other state has no count, and so agrees with nobody.
        count = self.symbol if self.symbol < 2 else -1 - self.id
        message = {"type": "round", "digit": self.symbol}
        return {"pulse": {"count": count}, "send": [{"to": "all", "message": message}], "wake_ns": self.due_ns}

    def answer(self, request: Json) -> Json:
        match request["op"]:
            case "message":
                self.heard[request["from"]] = request["message"]["digit"] % STATES
            case "timer":
                return self.on_timer(request["now_ns"])
            case "get_state":
                return {"state": {name: getattr(self, name) for name in SHOWN}}
            case "set_state":
                vars(self).update(request["state"])
        return {}


for line in sys.stdin:
    request = json.loads(line)
    if request["op"] == "init":
        counter = Counter(request)
    print(json.dumps(counter.answer(request)), flush=True)
