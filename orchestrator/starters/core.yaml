# A protocol of your own, under attack. docs/cores.md says how to write one.
# The same file runs with --backend sim, process and docker.

nodes: 4                  # ids 0 to 3; up to f = 1 of them may be faulty
d: 50ms                   # the bound on delay plus processing
cycle: 1s                 # the wanted period
duration: 8 cycles
drift: 100ppm

protocol: {core: [python3, node.py]}

adversaries:
  3: liar                 # or two-faced, twins, equivocate, replay, random, flood, crash, script

# faults:
#   - {at: 3 cycles, for: 1.5 cycles, kill: [1]}
#   - {at: 3 cycles, corrupt: {nodes: [1], set: {round: old + 2}}}

spec:                     # what this protocol promises
  skew: 2d
  cycle_min: 900ms        # Cycle - 2d
  cycle_max: 1150ms       # Cycle + 3d
  converge_within: 2 cycles
  agree_on: [round]       # all pulses of a wave have the same round
  self_stabilizing: false # it needs clean memory to start from
