"""A leader election for crash faults as a Pulsebed core. Each term has one leader, for about a cycle."""

import json
import sys
from typing import Any

Json = dict[str, Any]


class Node:
    def __init__(self, init: Json) -> None:
        self.id, self.n = init["id"], init["n"]
        self.cycle_ns, self.turn_ns = init["cycle_ns"], 4 * init["d_ns"]
        self.forgets_votes = init["params"].get("bug") == "forget-vote"
        stored = init.get("stored", {})
        self.state: Json = {"term": stored.get("term", 0), "vote": stored.get("vote", -1), "voters": []}
        self.wait(init["now_ns"])

    def wait(self, now_ns: int) -> None:
        """The nodes stand for election in turn, and each term another goes first."""
        rank = (self.id - self.state["term"]) % self.n
        self.state["due_ns"] = now_ns + self.cycle_ns + rank * self.turn_ns

    def vote(self, now_ns: int, term: int, candidate: int) -> Json:
        self.state |= {"term": term, "vote": candidate, "voters": []}
        self.wait(now_ns)
        store = {"term": term} if self.forgets_votes else {"term": term, "vote": candidate}
        return {"store": store, "wake_ns": self.state["due_ns"]}

    def send(self, to: object, kind: str) -> Json:
        return {"send": [{"to": to, "message": {"type": kind, "term": self.state["term"]}}]}

    def timer(self, now_ns: int) -> Json:
        if now_ns < self.state["due_ns"]:
            return {"wake_ns": self.state["due_ns"]}
        return self.vote(now_ns, self.state["term"] + 1, self.id) | self.send("all", "ask")

    def message(self, now_ns: int, sender: int, message: Json) -> Json:
        state, kind, term = self.state, message["type"], message["term"]
        if kind == "ask" and (term > state["term"] or (term == state["term"] and state["vote"] in (-1, sender))):
            answer = self.vote(now_ns, term, sender) if sender != self.id else {}
            return answer | self.send([sender], "vote")
        if kind == "vote" and term == state["term"] and state["vote"] == self.id and sender not in state["voters"]:
            state["voters"].append(sender)
            # Two majorities share a node, which votes once in a term.
            return self.send("all", "elected") if len(state["voters"]) == self.n // 2 + 1 else {}
        if kind == "elected":
            return {"commit": {"key": term, "value": sender}}
        return {}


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
