# A clock of your own, under attack. docs/cores.md says how to write one, and docs/promises.md what it may promise.
# The same file runs with --backend sim, process and docker.

nodes: 4                  # ids 0 to 3; up to f = 1 of them may be faulty
d: 50ms                   # the bound on delay plus processing
cycle: 1s                 # how often a node sets its clock
duration: 12 cycles
drift: 100ppm
offset_within: 500ms      # how far the wall clocks start from true time

protocol: {core: [python3, node.py]}

adversaries:
  3: liar                 # or two-faced, twins, equivocate, replay, random, flood, crash, script

# faults:
#   - {at: 7 cycles, for: 1.5 cycles, clock: {nodes: [1], jump: 2s, returns: true}}

spec:                     # what this protocol promises
  clock:
    precision: 4d         # any two correct clocks, at every instant
  converge_within: 8 cycles
  rejoin_within: 8 cycles
