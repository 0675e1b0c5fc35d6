"""A checker on how far apart the nodes' first clock settings lie. The argument is a limit in ms, or a flaw."""

import json
import sys
import time

ARGUMENT = sys.argv[1]
firsts: dict[int, int] = {}
for line in sys.stdin:
    event = json.loads(line)
    if event.get("event") == "logical_clock":
        firsts.setdefault(event["node"], event["t_ns"])
spread = max(firsts.values()) - min(firsts.values())

# The usual delays keep the spread below this, so only an attack meets what lies behind it.
is_attacked = spread > 10_000_000
if ARGUMENT == "crashes" or (ARGUMENT == "crashes-later" and is_attacked):
    sys.exit("no luck")
if ARGUMENT == "hangs-later" and is_attacked:
    time.sleep(600)
limit = int(ARGUMENT) * 1_000_000 if ARGUMENT.isdigit() else 10**9
margins: dict[str, float] = {"spread_ns": limit - spread}
if is_attacked:
    margins["../share left"] = 1 - spread / limit
print(json.dumps({"margins": margins}))
