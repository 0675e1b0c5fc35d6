format: 1
name: promises
nodes: 3
f: 1
model:
  faults: crash
  timing: partial
  graph: {edges: [[0, 1], [1, 2]]}
  faulty: fixed
  signatures: ideal
  corruptible: [other]
d: 50ms
cycle: 1s
duration: 13s
seed: 1
offset_within: 7ms
offsets: {0: -7ms, 1-2: 0ms}
protocol: {core: [./core], workdir: .}
network: {tail: {share: 20%, delay: 40ms}}
faults:
  - {at: 1.5s, for: 1s, network: {hold: true}}
  - {at: 2s, for: 1s, kill: [0], disk: lost}
  - {at: 3.5s, for: 1s, clock: {nodes: [1], jump: 5ms, returns: true}}
spec:
  converge_within: 2 cycles
  rejoin_within: 5 cycles
  clock: {precision: 10ms, local: 8ms, accuracy: 7.5ms, rate: 1%, monotonic: true, always: false}
  commits: {agree: true, every: 2 cycles}
  checker: {command: [./check], workdir: .}
