# The attack of interleaved.yaml, on the figure as printed. Line D2 then bars a general for longer,
# so four take turns.
nodes: 13
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {agreement: ideal, separation: printed, reset: add}
network: {delay: 0d}
adversaries:
  9-12:
    name: script
    rules:
      - {on: propose, send: [propose]}
      - {on: propose, rest: 160d, from: [9], send: [support]}
      - {on: propose, rest: 160d, from: [10], after: 20d, send: [support]}
      - {on: propose, rest: 160d, from: [11], after: 70d, send: [support]}
      - {on: propose, rest: 160d, from: [12], after: 110d, send: [support]}
decisions: [{decide: 0.5 cycles, record: 0d}, {nodes: [0], record: -2d}]
corrupt:
  - {nodes: [0], countdown: 1d}
  - {nodes: [1], countdown: 0.5 cycles}
  - {nodes: [2-8], countdown: 60d, last_pulse: 10d}
expect: fail
