# orchestrator hunt examples/windowed-midpoint/topology.yaml

name: windowed-midpoint
nodes: 4
d: 20ms
cycle: 1s
drift: 100ppm

protocol: {core: [python3, windowed.py], params: {cluster_ns: 100ms}}

hunt: {faults: [clock]}

spec:
  skew: 50ms              # a midpoint needs 2d + 4ρT
  cycle_min: 940ms
  cycle_max: 1060ms
  converge_within: 2 cycles
  rejoin_within: 10 cycles
  self_stabilizing: false
