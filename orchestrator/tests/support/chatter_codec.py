"""The codec of chatter.c. It says on stderr which user and guards it runs under."""

import json
import struct
import sys
from pathlib import Path

LAYOUT = struct.Struct("12siqq")

status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
print("codec under", *(status[name].split()[0] for name in ("Uid", "CapPrm", "NoNewPrivs", "Seccomp")), file=sys.stderr)
for line in sys.stdin:
    request = json.loads(line)
    if "encode" in request:
        message = request["encode"]
        sent = message["sent_ns"]
        print(json.dumps({"datagram": LAYOUT.pack(message["type"].encode(), message["from"], sent, sent).hex()}), flush=True)
    elif len(datagram := bytes.fromhex(request["decode"])) == LAYOUT.size:
        way, sender, sent, _ = LAYOUT.unpack(datagram)
        print(json.dumps({"message": {"type": way.rstrip(b"\0").decode(), "from": sender, "sent_ns": sent}}), flush=True)
    else:
        print('{"message": null}', flush=True)
