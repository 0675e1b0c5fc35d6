"""An attack as a Pulsebed core: it makes a certificate of f + 1 copies of its own vote."""

import json
import sys
from typing import Any

Json = dict[str, Any]


def attack(init: Json, heard: Json) -> Json:
    """As soon as the round before `params.round` is over, it tells one correct node that the next is too."""
    number = init["params"]["round"]
    if heard["type"] != "certificate" or heard["round"] != number - 1:
        return {}
    victim = min(set(range(init["n"])) - set(init["accomplices"]))
    vote = {"type": "vote", "round": number, "signed_by": init["id"]}
    certificate = {"type": "certificate", "round": number, "votes": [vote] * (init["f"] + 1)}
    return {"send": [{"to": [victim], "message": certificate}]}


for line in sys.stdin:
    request = json.loads(line)
    reply: Json = {}
    if request["op"] == "init":
        first_request = request
    elif request["op"] == "message":
        reply = attack(first_request, request["message"])
    print(json.dumps(reply), flush=True)
