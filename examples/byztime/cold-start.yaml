# honest.yaml with Byztime's default ε. It mostly fails, by a race at the start: see README.md.
name: byztime-cold-start
nodes: 4
d: 50ms
drift: 250ppm
clocks: {0: 50ppm, 1: -50ppm, 2: 50ppm, 3: -50ppm}
cycle: 1s
duration: 30 cycles
protocol:
  build: [cargo, build, --locked, --target-dir, target]
  command: [target/debug/byztime-node]
  env: {POLL_MS: 250, LAG_MS: 500}
network: {delay: 20ms, jitter: 5ms}
spec:
  skew: 50.125ms  # 2δ + 2ερ
  cycle_min: 949.875ms
  cycle_max: 1050.12ms
  converge_within: 15 cycles
  agree_on: [round]
  self_stabilizing: false
