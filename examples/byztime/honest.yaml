# Four honest nodes, whose global times start 1.5 s apart.
name: byztime-honest
nodes: 4
d: 50ms
drift: 5%
clocks: {0: 1%, 1: -1%, 2: 1%, 3: -1%}
cycle: 1s
duration: 30 cycles
protocol:
  build: [cargo, build, --locked, --target-dir, target]
  command: [target/debug/byztime-node]
  env: {POLL_MS: 250, LAG_MS: 500}
network: {delay: 20ms, jitter: 5ms}
spec:
  skew: 75ms  # 2δ + 2ερ
  cycle_min: 925ms
  cycle_max: 1075ms
  converge_within: 15 cycles
  agree_on: [round]
  self_stabilizing: false
