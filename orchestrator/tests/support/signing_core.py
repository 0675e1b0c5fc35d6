"""A core that pulses by its own timer and, from round 2 on, sends signatures. It logs what it signs and hears.

Its argument says what it signs with. `hashes` are of its own making, and the rest are ideal signatures: `honest`, or
with a habit. It crashes on a message of the wrong shape.
"""

import hashlib
import json
import sys
from typing import Any

Json = dict[str, Any]
HABIT = sys.argv[1]


def hashes(node: int, number: int) -> Json:
    digest = hashlib.sha256(f"{node} {number}".encode()).hexdigest()
    return {
        "text": digest[:8],
        "letters": "".join(chr(ord("g") + int(digit, 16)) for digit in digest[8:18]),
        "number": int(digest[18:26], 16),
        "long": int(digest, 16),
        "bytes": list(bytes.fromhex(digest[:32])),
        "table": {digest[26:42]: None},
        "pair": ["sha256", {"deep": [digest[42:]]}],
    }


def shape(value: Any) -> Any:
    if isinstance(value, dict):
        return {key if len(key) < 16 else "hash": shape(entry) for key, entry in value.items()}
    return [shape(item) for item in value] if isinstance(value, list) else type(value)


def votes_to_pass_on(init: Json, state: Json) -> list[Json]:
    if HABIT == "rebuilds":
        return [{"round": float(vote[1]), "signed_by": vote[0]} for vote in state["pairs"].values()]
    if HABIT == "forges" and state["round"] == 3:
        return [{"signed_by": (init["id"] + 1) % 3, "round": 4}]
    if HABIT == "names-nobody":
        return [{"signed_by": init["n"], "round": 1}]
    if HABIT == "signs-for-accomplices":
        return [{"signed_by": node, "round": 99} for node in init["accomplices"]]
    if HABIT == "remembers-by-guessing" and "stored" in init:
        return [{"signed_by": 2, "round": 2}]
    return list(state["votes"].values())


def timer(init: Json, state: Json, now: int) -> Json:
    if now < state["due_ns"]:
        return {"wake_ns": state["due_ns"]}
    state["round"] += 1
    state["due_ns"] = now + init["cycle_ns"]
    answer = {"pulse": {"round": state["round"]}, "wake_ns": state["due_ns"]}
    if state["round"] < 2 and "stored" not in init:
        return answer
    if HABIT == "hashes":
        made = hashes(init["id"], state["round"])
        message = {"type": "proof", "kind": "pre-commit", "round": state["round"], "proof": made}
    else:
        made = {"signed_by": init["id"], "round": state["round"]}
        message = {"type": "votes", "own": made, "votes": votes_to_pass_on(init, state)}
    return answer | {"send": [{"to": "all", "message": message}], "log": {"made": made}}


def hear(state: Json, sender: int, message: Json) -> Json:
    if HABIT == "hashes":
        assert message["kind"] == "pre-commit" and shape(message["proof"]) == shape(hashes(0, 0)), message
        state["proof"] = message["proof"]
        return {"log": {"from": sender, "heard": [message["proof"]]}}
    own = message["own"]
    state["votes"][str(sender)] = own
    state["pairs"][str(sender)] = [own["signed_by"], own["round"]]
    store = state["votes"] if HABIT == "stores" else {}
    return {"log": {"from": sender, "heard": [own, *message["votes"]]}, "store": store}


for line in sys.stdin:
    request = json.loads(line)
    reply: Json = {}
    if request["op"] == "init":
        first = request
        due = first["now_ns"] + (0 if "stored" in first else first["cycle_ns"])
        memory = {"round": 0, "due_ns": due, "votes": first.get("stored", {}), "pairs": {}}
    elif request["op"] == "timer":
        reply = timer(first, memory, request["now_ns"])
    elif request["op"] == "message":
        reply = hear(memory, request["from"], request["message"])
    elif request["op"] == "get_state":
        reply = {"state": memory}
    elif request["op"] == "set_state":
        memory = request["state"]
    print(json.dumps(reply), flush=True)
