"""Cores whose bugs need the right move in each of many rounds. Usage: deep_core.py NAME.

Each node sends a digit in each cycle, and goes one stage up if the round went as NAME wants, or else back to stage 0.
At the last stage, node 0 breaks its assertion. No honest run gets past stage 0. With `sound`, the last stage is harmless.

digits, sound   some peer's digit was the next of a combination, and the others' were 0
words           the same with words, which an honest node says only in turn
late            the peer with the next id of the combination was heard sooner than the others
restarts        a peer that had just restarted was heard, or none was, as the combination says
hidden          as `digits`, but it remembers outside its `state` whether it has ever passed stage 2, and logs that
"""

import json
import sys
from typing import Any

NAME = sys.argv[1]
COMBINATION = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]
WORDS = ["north", "east", "south", "west"]
STAGES = len(COMBINATION)


def is_right(stage: int) -> bool:
    wanted = COMBINATION[stage]
    if NAME == "late":
        return [peer for peer, message in heard.items() if message["early"] and peer != me] == [1 + wanted % 3]
    if NAME == "restarts":
        return any(message["is_new"] for message in heard.values()) == (wanted % 2 == 1)
    if NAME == "words":
        odd = [message["word"] for message in heard.values() if message["word"] != WORDS[state["turn"] % 4]]
        return odd == [WORDS[(state["turn"] + 1 + wanted % 3) % 4]]
    return sum(message["digit"] for message in heard.values()) == wanted


for line in sys.stdin:
    request = json.loads(line)
    op, now = request["op"], request["now_ns"]
    answer: dict[str, Any] = {}
    if op == "init":
        me, cycle, d = request["id"], request["cycle_ns"], request["d_ns"]
        state = {"stage": 0, "turn": 0, "due_ns": request.get("stored", now), "heard": {}, "is_new": "stored" in request}
        has_been_far = False
        while state["due_ns"] <= now:
            state["due_ns"] += cycle
        answer["store"] = state["due_ns"]
    elif op == "message":
        is_early = now < state["due_ns"] - cycle + d // 4
        state["heard"][str(request["from"])] = {**request["message"], "early": is_early}
    elif op == "timer":
        if now >= state["due_ns"]:
            heard = {int(peer): message for peer, message in state["heard"].items()}
            stage = state["stage"] + 1 if state["stage"] < STAGES and is_right(state["stage"]) else 0
            has_been_far |= NAME == "hidden" and stage > 2
            answer["log"] = "has been far" if has_been_far else None
            state.update(stage=stage, turn=(state["turn"] + (NAME == "words")) % 4, heard={}, due_ns=state["due_ns"] + cycle)
            message = {"type": "say", "digit": 0, "word": WORDS[state["turn"]], "is_new": state["is_new"]}
            state["is_new"] = False
            answer["send"] = [{"to": "all", "message": message}]
            answer["always"] = {"the lock stays shut": NAME == "sound" or me != 0 or stage < STAGES}
            answer["sometimes"] = {"<b>past</b> stage 2": stage > 2, "past the last stage": stage > STAGES}
        answer["wake_ns"] = state["due_ns"]
    elif op == "get_state":
        answer["state"] = state
    elif op == "set_state":
        state = request["state"]
    print(json.dumps(answer), flush=True)
