format: 1
name: stored
nodes: 4
f: 1
d: 75ms
cycle: 1s
duration: 9 cycles
seed: 1
protocol: {command: [python3, node.py]}
network: {delay: 10ms, jitter: 2ms}
faults: [{at: 3 cycles, for: 1.5 cycles, pause: [1]}]
spec: {skew: 2d, converge_within: 2 cycles, cycle_min: 11d, cycle_max: 18d, rejoin_within: 2675ms}
