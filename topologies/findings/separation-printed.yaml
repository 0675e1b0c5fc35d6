# Line E4 as printed. Node 3 has its Support accepted just after each wave, and holds its Ready back.
# Node 0 pulses on that late decision, which makes it skip the next wave, and so on for ever.
nodes: 4
duration: 8.5 cycles
seed: 1
protocol: {separation: printed}
adversaries:
  3:
    name: script
    rules:
      - {on: support, wait: 10d, send: [ready]}
      - {on: ready, send: [support, vouch], to: [0, 2]}
corrupt:
  - {nodes: [0], countdown: 25d, last_pulse: 9d}
  - {nodes: [1], countdown: 13d}
  - {nodes: [2], countdown: 6d}
expect: fail
