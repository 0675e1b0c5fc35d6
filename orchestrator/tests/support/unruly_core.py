"""A core that pulses by its own timer, and whose node 2 does what its argument says at its third pulse.

With REQUESTS set, each process appends all that it is asked to a file in that folder.
"""

import json
import os
import subprocess
import sys
import time
from typing import Any

Json = dict[str, Any]
habit = sys.argv[1] if len(sys.argv) > 1 else ""
inits = 0


def misbehave(now_ns: int) -> Json:
    print("about to \x1b[31mmisbehave", file=sys.stderr, flush=True)
    if habit == "crashes":
        raise KeyError("round")
    if habit == "hangs":
        with open("child.pid", "w") as file:
            file.write(f"{os.getpid()} {subprocess.Popen(['sleep', '600']).pid}\n")
        time.sleep(600)
    if habit in ("prints", "prints-json"):
        print("hello" if habit == "prints" else "{}", flush=True)
    if habit == "never-ends-its-line":
        print("x" * (2 << 20), end="", flush=True)
    answers: dict[str, Json] = {
        "sends-too-much": {"send": [{"to": "all", "message": {"type": "tick", "text": "x" * 1024}}]},
        "misspells": {"wake": now_ns},
        "reads-the-clock": {"log": time.time_ns()},
        "walks-a-set": {"log": list(set("abcdefghijklmnop"))},
        "outlives-init": {"log": inits},
        "logs": {"log": {"why": "<b>bold</b>\n", "greeting": os.environ.get("GREETING")}},
    }
    return answers.get(habit, {})


for line in sys.stdin:
    if folder := os.environ.get("REQUESTS"):
        with open(f"{folder}/{os.getpid()}.jsonl", "a") as requests:
            requests.write(line)
    request = json.loads(line)
    op, now_ns = request["op"], request["now_ns"]
    reply: Json = {}
    if op == "init":
        init, inits = request, inits + 1
        state = {"pulses": 0, "due_ns": now_ns + init["cycle_ns"]}
    is_culprit = init["id"] == 2
    if op == "timer":
        if now_ns >= state["due_ns"]:
            state = {"pulses": state["pulses"] + 1, "due_ns": now_ns + init["cycle_ns"]}
            reply = {"pulse": {"seq": state["pulses"]}, "send": [{"to": "all", "message": {"type": "tick"}}]}
            reply |= misbehave(now_ns) if is_culprit and state["pulses"] == 3 else {}
        reply["wake_ns"] = now_ns if is_culprit and habit == "never-sleeps" else state["due_ns"]
    elif op == "message" and habit == "echoes":
        reply = {"send": [{"to": [init["id"]], "message": request["message"]}] * is_culprit}
    elif op == "get_state" and habit != "has-no-state":
        reply = {"state": {**state, "text": "x" * (256 << 10)} if is_culprit and habit == "hoards" else state}
    elif op == "set_state" and habit != "keeps-its-state":
        state = request["state"]
    print(json.dumps(reply), flush=True)
