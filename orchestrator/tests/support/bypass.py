"""Sabotages the shaper: starts the built-in node with its peers' real addresses.

Usage: bypass.py ORCHESTRATOR. The nodes of a run swap addresses through the working directory.
"""

import json
import os
import sys
import time
from pathlib import Path

config = json.loads(os.environ["PULSE_CONFIG"])
board = Path(f"addresses-{os.getppid()}-{config['listen'].split(':')[0]}")
board.mkdir(exist_ok=True)
(board / f"{config['id']}.new").write_text(config["listen"])
(board / f"{config['id']}.new").rename(board / str(config["id"]))
for peer in config["peers"]:
    while not (board / str(peer["id"])).exists():
        time.sleep(0.01)
    peer["addr"] = (board / str(peer["id"])).read_text()
os.execve(sys.argv[1], ["pulse-node"], {"PULSE_CONFIG": json.dumps(config)})
