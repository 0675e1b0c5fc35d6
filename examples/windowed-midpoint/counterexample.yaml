# What the hunt of topology.yaml finds, with `expect: fail` added. With a jump of 479ms it passes.

format: 1
name: windowed-midpoint
nodes: 4
d: 20ms
cycle: 1s
duration: 14.1 cycles
seed: 1
drift: 100ppm
clocks: {0-3: 0%}
backend: sim
protocol: {core: [python3, windowed.py], params: {cluster_ns: 100ms}}
network: {delay: 1d}
faults: [{at: 2.5 cycles, clock: {nodes: [2], jump: 480ms}}]
spec:
  skew: 50ms
  converge_within: 2 cycles
  cycle_min: 940ms
  cycle_max: 1060ms
  rejoin_within: 10 cycles
  self_stabilizing: false
expect: fail
