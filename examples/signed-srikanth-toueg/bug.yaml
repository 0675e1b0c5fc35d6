# orchestrator run examples/signed-srikanth-toueg/bug.yaml --backend sim

name: signed-srikanth-toueg-bug
expect: fail
nodes: 3
f: 1
d: 50ms
cycle: 1s
drift: 100ppm
duration: 8 cycles
model: {signatures: ideal}

protocol: {core: [python3, signed.py], params: {bug: counts-votes}}

adversaries:
  2: {core: [python3, repeat_vote.py], params: {round: 4}}

spec:
  skew: 1d
  cycle_min: 949ms        # a cycle less d, and drift
  cycle_max: 1101ms       # a cycle and 2d, and drift
  agree_on: [round]
  converge_within: 2 cycles
  self_stabilizing: false
