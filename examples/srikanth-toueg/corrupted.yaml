# The same algorithm is not self-stabilizing: with corrupted round numbers nobody pulses again.
name: srikanth-toueg-corrupted
nodes: 4
d: 50ms
cycle: 20d
duration: 6 cycles
protocol: {command: [python3, node.py]}
network: {delay: 10ms, jitter: 5ms}
adversaries:
  3: silent
spec: {skew: 2d, cycle_min: 18d, cycle_max: 24d, converge_within: 3 cycles}
corrupt: {nodes: all, mode: random}
expect: fail
