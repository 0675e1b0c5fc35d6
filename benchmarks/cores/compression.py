"""Two-step synchronization with roles by id, after TTEthernet.

Nodes 0 to 4 are synchronization masters, of which one may be faulty. With each pulse they send a
frame to the two compression masters, 5 and 6. Those move to the compressed value of the clocks that
they have read, and send a frame back. A synchronization master moves to the mean of those two.
"""

from serving import Core, Json, serve

SYNC_MASTERS, COMPRESSION_MASTERS = [0, 1, 2, 3, 4], [5, 6]


def compressed(offsets: list[int]) -> int:
    """One reading may be false."""
    if len(offsets) < 3:
        return 0
    return (offsets[1] + offsets[-2]) // 2


class Compression(Core):
    def clean_state(self, now: int) -> Json:
        return {"cycle": 1, "pulse_ns": now + self.cycle, "step": "pulse", "offsets_ns": {}}

    def due(self) -> int:
        """Compression masters correct a tenth of a cycle after the pulse, and answer at two tenths."""
        correct = 1 if self.id in COMPRESSION_MASTERS else 3
        tenths = {"pulse": 0, "correct": correct, "answer": 2}[self.state["step"]]
        return int(self.state["pulse_ns"] + self.cycle * tenths // 10)

    def frame(self, kind: str, to: list[int]) -> Json:
        return {"send": [{"to": to, "message": {"type": kind, "cycle": self.state["cycle"]}}]}

    def next_cycle(self) -> None:
        self.state["cycle"] += 1
        self.state["pulse_ns"] += self.cycle
        self.state["step"], self.state["offsets_ns"] = "pulse", {}

    def step(self) -> Json:
        state, offsets = self.state, sorted(self.state["offsets_ns"].values())
        if state["step"] == "pulse":
            state["step"] = "correct"
            return {"pulse": True} | (self.frame("sync", COMPRESSION_MASTERS) if self.id in SYNC_MASTERS else {})
        if self.id in SYNC_MASTERS:
            state["pulse_ns"] += sum(offsets) // len(offsets) if offsets else 0
            self.next_cycle()
            return {}
        if state["step"] == "correct":
            state["pulse_ns"] += compressed(offsets)
            state["step"] = "answer"
            return {}
        answer = self.frame("compressed", SYNC_MASTERS)
        self.next_cycle()
        return answer

    def timer(self, now: int) -> Json:
        answer = self.step() if now >= self.due() else {}
        return answer | {"wake_ns": self.due()}

    def message(self, now: int, sender: int, message: Json) -> Json:
        if self.id in SYNC_MASTERS:
            kind, senders, planned = "compressed", COMPRESSION_MASTERS, self.cycle * 2 // 10
        else:
            kind, senders, planned = "sync", SYNC_MASTERS, 0
        if message["type"] == kind and sender in senders and message["cycle"] == self.state["cycle"]:
            offset = now - self.d - planned - self.state["pulse_ns"]
            self.state["offsets_ns"].setdefault(str(sender), offset)
        return {}


serve(Compression)
