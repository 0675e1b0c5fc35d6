"""Srikanth and Toueg's pulses with signatures, as a Pulsebed core. It bears f faulty nodes of 2f + 1."""

import json
import sys
from typing import Any

Json = dict[str, Any]


def vote_for(number: int, signer: int) -> Json:
    return {"type": "vote", "round": number, "signed_by": signer}


class Node:
    def __init__(self, init: Json) -> None:
        self.id: int = init["id"]
        self.f: int = init["f"]
        self.cycle: int = init["cycle_ns"]
        self.bug: str | None = init["params"].get("bug")
        self.state: Json = {}
        self.await_round(1, init["now_ns"])

    def await_round(self, number: int, now: int) -> None:
        self.state = {"round": number, "due_ns": now + self.cycle, "voted": False, "votes": []}

    def counted(self, votes: list[Json], number: int) -> list[Json]:
        """The votes for this round, one of each signer. Pulsebed has vouched for the signatures."""
        signers = [vote["signed_by"] for vote in votes if vote == vote_for(number, vote["signed_by"])]
        if self.bug != "counts-votes":
            signers = sorted(set(signers))
        return [vote_for(number, signer) for signer in signers]

    def timer(self, now: int) -> Json:
        if now < self.state["due_ns"]:
            return {"wake_ns": self.state["due_ns"]}
        if self.state["voted"]:
            return {}
        self.state["voted"] = True
        return {"send": [{"to": "all", "message": vote_for(self.state["round"], self.id)}]}

    def message(self, now: int, message: Json) -> Json:
        number = message["round"]
        votes = []
        if message["type"] == "certificate" and number >= self.state["round"]:
            votes = self.counted(message["votes"], number)
        elif message["type"] == "vote" and number == self.state["round"]:
            votes = self.state["votes"] = self.counted([*self.state["votes"], message], number)
        # Among f + 1 signers one is correct, so the round is really due.
        if len(votes) <= self.f:
            return {}
        # Passing the certificate on makes every correct node pulse within d of this one.
        certificate = {"type": "certificate", "round": number, "votes": votes[: self.f + 1]}
        self.await_round(number + 1, now)
        return {
            "pulse": {"round": number},
            "send": [{"to": "all", "message": certificate}],
            "wake_ns": self.state["due_ns"],
        }


for line in sys.stdin:
    request = json.loads(line)
    reply: Json = {}
    if request["op"] == "init":
        node = Node(request)
    elif request["op"] == "timer":
        reply = node.timer(request["now_ns"])
    elif request["op"] == "message":
        reply = node.message(request["now_ns"], request["message"])
    elif request["op"] == "get_state":
        reply = {"state": node.state}
    elif request["op"] == "set_state":
        node.state = request["state"]
    print(json.dumps(reply), flush=True)
