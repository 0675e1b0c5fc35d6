"""Node 0 proposes a value for a new slot in each cycle, and node 1 tells all to commit it. Only the slot is stored."""

import json
import sys

for line in sys.stdin:
    request, reply = json.loads(line), dict[str, object]()
    now_ns = request["now_ns"]
    if request["op"] == "init":
        init, due_ns, slot = request, now_ns + request["cycle_ns"], request.get("stored", 0)
    elif request["op"] == "timer" and init["id"] == 0:
        if now_ns >= due_ns:
            due_ns, slot = due_ns + init["cycle_ns"], slot + 1
            seconds = (init["wall_ns"] + now_ns - init["now_ns"]) // 10**9 % 100
            proposal = {"type": "propose", "slot": slot, "text": f"{init['params']['text']}{seconds}"}
            reply = {"store": slot, "send": [{"to": [1], "message": proposal}]}
        reply["wake_ns"] = due_ns
    elif request["op"] == "message" and request["message"]["type"] == "propose":
        reply = {"send": [{"to": [0, 2], "message": request["message"] | {"type": "decide"}}]}
    elif request["op"] == "message":
        reply = {"commit": {"key": request["message"]["slot"], "value": request["message"]["text"]}}
    elif request["op"] == "get_state":
        reply = {"state": {"slot": slot}}
    print(json.dumps(reply), flush=True)
