# Node 1 hears a twin that never finds a quorum, and so keeps a time of its own.
name: byztime-twins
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
network: {delay: 20ms, jitter: 5ms}
adversaries: {3: twins}
spec:
  skew: 150ms  # 4δ + 4ερ
  cycle_min: 850ms
  cycle_max: 1150ms
  converge_within: 15 cycles
  agree_on: [round]
  self_stabilizing: false
