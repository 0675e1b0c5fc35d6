"""The request loop that the cores of this folder share."""

import json
import sys
from typing import Any

Json = dict[str, Any]


class Core:
    def __init__(self, init: Json) -> None:
        self.id: int = init["id"]
        self.n: int = init["n"]
        self.f: int = init["f"]
        self.d: int = init["d_ns"]
        self.d_min: int = init["d_min_ns"]
        self.cycle: int = init["cycle_ns"]
        self.params: Json = init["params"]
        self.state = self.clean_state(init["now_ns"])

    def clean_state(self, now: int) -> Json:
        raise NotImplementedError

    def timer(self, now: int) -> Json:
        raise NotImplementedError

    def message(self, now: int, sender: int, message: Json) -> Json:
        raise NotImplementedError


def serve(kind: type[Core]) -> None:
    for line in sys.stdin:
        request, reply = json.loads(line), {}
        if request["op"] == "init":
            core = kind(request)
        elif request["op"] == "timer":
            reply = core.timer(request["now_ns"])
        elif request["op"] == "message":
            reply = core.message(request["now_ns"], request["from"], request["message"])
        elif request["op"] == "get_state":
            reply = {"state": core.state}
        elif request["op"] == "set_state":
            core.state = request["state"]
        print(json.dumps(reply), flush=True)
