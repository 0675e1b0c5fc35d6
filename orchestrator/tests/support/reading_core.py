"""A core that notes each read of its stdin in the file `reads`, as a count of requests. Usage: reading_core.py HABIT.

lines    it answers each line
whole    it takes each read for one request, and so crashes on several
first    it answers only the first line of each read
fickle   as `lines`, but it counts the messages from node 3 across `init`, once that node has lied
"""

import json
import os
import sys
from typing import Any

HABIT = sys.argv[1]
READS = os.open("reads", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
lies = 0

while chunk := os.read(0, 1 << 16):
    lines = chunk.splitlines()
    os.write(READS, b"%d\n" % len(lines))
    for line in {"whole": [chunk], "first": lines[:1]}.get(HABIT, lines):
        request = json.loads(line)
        answer: dict[str, Any] = {}
        if request["op"] == "init":
            cycle, due, total = request["cycle_ns"], request["now_ns"], 0
        elif request["op"] == "message":
            total += request["message"]["one"]
            lies += request["message"]["one"] != 1
            answer = {"log": lies} if HABIT == "fickle" and lies else {}
        elif request["op"] == "timer":
            if request["now_ns"] >= due:
                due += cycle
                answer = {"pulse": {"total": total}, "send": [{"to": "all", "message": {"type": "add", "one": 1}}]}
            answer["wake_ns"] = due
        print(json.dumps(answer), flush=True)
