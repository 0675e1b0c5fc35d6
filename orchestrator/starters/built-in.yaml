# A Pulsebed topology. Only `nodes` is required; `orchestrator schema` describes every key.
# Times take us, ms, s, min, h, d (the delay bound) or cycles.

nodes: 4                  # ids 0 to 3; up to f = 1 of them may be faulty
d: 20ms                   # the bound on delay plus processing; `orchestrator doctor` says how low it can go
drift: 100ppm             # each timer runs this much too fast or too slow, at most
# cycle: 1s               # the wanted period; default: the smallest allowed
# duration: 20 cycles     # default: 10 cycles past the last fault
# seed: 1                 # default: random, and printed

protocol: ab-pulse-synch  # or as-printed, threshold, {core: [python3, node.py]}, {command: [./my-node]}

network:
  delay: 6ms              # one way, per packet
  jitter: 3ms             # uniform, plus or minus
  # links:
  #   - {from: 0, to: [1, 2], delay: 10ms}

adversaries:
  3: equivocate           # or silent, crash, twins, two-faced, rusher, stretcher, late-decider, ...

corrupt: {nodes: all, mode: random}   # the memory that correct nodes start with

# faults:
#   - {at: 8 cycles, for: 2 cycles, partition: [[0, 1], [2, 3]]}
#   - {at: 9 cycles, for: 2 cycles, kill: [1]}

# spec: {skew: 3d, converge_within: 6 cycles}   # default: the paper's bounds
# expect: fail            # for a negative control
