# Twins, and links that take 40 ms one way and 1 ms back. No round trip can reveal that.
name: byztime-asymmetric
nodes: 4
d: 50ms
drift: 5%
clocks: {0: 1%, 1: -1%, 2: 1%, 3: -1%}
cycle: 1s
duration: 30 cycles
protocol:
  build: [cargo, build, --locked, --target-dir, target]
  command: [target/debug/byztime-node]
  env: {POLL_MS: 250, LAG_MS: 750}
network:
  delay: 1ms
  links:
    - {from: 0, to: [1, 2, 3], delay: 40ms}
    - {from: 2, to: [1, 3], delay: 40ms}
    - {from: 3, to: 1, delay: 40ms}
adversaries: {3: twins}
spec:
  skew: 210ms  # 4δ + 4ερ
  cycle_min: 790ms
  cycle_max: 1210ms
  converge_within: 15 cycles
  agree_on: [round]
  self_stabilizing: false
