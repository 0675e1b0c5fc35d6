# twins.yaml with Byztime's default ε, and wall clocks that start only 20 ms from one node to the next.
name: byztime-default-drift
nodes: 4
d: 50ms
drift: 250ppm
clocks: {0: 100ppm, 1: -100ppm, 2: 100ppm, 3: -100ppm}
cycle: 1s
duration: 30 cycles
protocol:
  build: [cargo, build, --locked, --target-dir, target]
  command: [target/debug/byztime-node]
  env: {POLL_MS: 250, LAG_MS: 20}
network: {delay: 20ms, jitter: 5ms}
adversaries: {3: twins}
spec:
  skew: 100.25ms  # 4δ + 4ερ
  cycle_min: 899.75ms
  cycle_max: 1100.25ms
  converge_within: 15 cycles
  agree_on: [round]
  self_stabilizing: false
