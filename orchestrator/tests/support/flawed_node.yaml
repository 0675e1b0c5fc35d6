# The setting for flawed_node.py. It still needs a `protocol`.
nodes: 4
d: 75ms
cycle: 1s
duration: 7 cycles
network: {delay: 10ms, jitter: 2ms}
spec: {skew: 2d, cycle_min: 11d, cycle_max: 18d, converge_within: 2 cycles}
