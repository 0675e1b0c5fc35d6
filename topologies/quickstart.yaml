# Four nodes. One lies, and the other three start with corrupted memory.
nodes: 4
d: 20ms
drift: 100ppm
network: {delay: 6ms, jitter: 3ms}
adversaries:
  3: equivocate
corrupt: {nodes: all, mode: random}
