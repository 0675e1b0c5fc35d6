# Outside the model: two of four nodes are silent, so there is no quorum and nobody pulses.
nodes: 4
duration: 9 cycles
adversaries:
  2-3: silent
expect: fail
