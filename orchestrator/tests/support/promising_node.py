"""A whole node that keeps its wall clock, and commits and stores a count. Usage: promising_node.py [forgets]"""

import json
import os
import signal
import sys
import time

config = json.loads(os.environ["PULSE_CONFIG"])


def log(event: str, t_ns: int = 0, **fields: object) -> None:
    print(json.dumps({"event": event, "t_ns": t_ns or time.monotonic_ns(), **fields}), flush=True)


def stop(*_: object) -> None:
    log("stop")
    sys.exit()


signal.signal(signal.SIGTERM, stop)
log("start")
now_ns = time.monotonic_ns()
log("logical_clock", now_ns, value_ns=config["wall_ns"] + now_ns - config["wall_at_ns"])
count = 0 if sys.argv[1] == "forgets" else config.get("stored", 0)
while True:
    count += 1
    log("store", store=count)
    log("commit", key=[config["id"], count], value=time.monotonic_ns())
    time.sleep(config["cycle_ns"] / 4e9)
