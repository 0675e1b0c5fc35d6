format: 1
name: no-trim
nodes: 4
f: 1
d: 50ms
cycle: 1s
duration: 3 cycles
seed: 1
protocol:
  core: [python3, flawed_core.py]
  params: {"algorithm":"midpoint","bug":"no-trim"}
adversaries: {3: {name: two-faced, by: 300ms}}
spec:
  skew: 1d
  converge_within: 2 cycles
  cycle_min: 19d
  cycle_max: 21d
  rejoin_within: 2450ms
  self_stabilizing: false
expect: fail
