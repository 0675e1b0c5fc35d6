# A protocol of your own that commits, under attack. docs/cores.md says how to write one, and docs/promises.md what it
# may promise. The same file runs with --backend sim, process and docker.

nodes: 4                  # ids 0 to 3; up to f = 1 of them may be faulty
d: 50ms                   # the bound on delay plus processing
cycle: 1s                 # how often each node proposes an entry
duration: 8 cycles
drift: 100ppm

protocol: {core: [python3, node.py]}

adversaries:
  3: liar                 # or two-faced, twins, equivocate, replay, random, flood, crash, script

# faults:
#   - {at: 2.5 cycles, for: 1 cycles, kill: [1]}   # with `disk: lost`, it forgets what it stored

spec:                     # what this protocol promises
  commits:
    agree: true           # no two nodes ever commit different values for one key
    every: 1.5 cycles     # each correct node commits a new key this often
  converge_within: 2 cycles
