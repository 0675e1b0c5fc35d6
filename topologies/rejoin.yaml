# One node at a time is out, so the clock never restarts: the others must hold step throughout.
nodes: 4
spec: {converge_within: 3 cycles}
faults:
  - {at: 4 cycles, for: 1 cycles, kill: [1]}
  - {at: 9 cycles, for: 1.5 cycles, pause: [2]}
  - {at: 14 cycles, for: 1.5 cycles, byzantine: {0: rusher}}
  - {at: 20 cycles, for: 1 cycles, clock: {nodes: [3], jump: -20d, rate: 10%}}
duration: 25 cycles
