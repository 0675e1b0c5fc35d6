# All four repairs, at the smallest cycle. Nodes 5 and 6 take turns, and each agreement decides half
# a cycle late. Its Resets end the other's wave before a correct node sends Support, for ever.
nodes: 7
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {agreement: ideal, countdown: capped, spacing: recorded}
network: {delay: 0d}
adversaries:
  5-6:
    name: script
    rules:
      - {on: propose, send: [propose]}
      - {on: propose, rest: 44d, from: [5], send: [support]}
      - {on: propose, rest: 44d, from: [6], after: 20d, send: [support]}
decisions: [{decide: 0.5 cycles, record: 0d}, {nodes: [0], record: -2d}]
corrupt:
  - {nodes: [0], countdown: 1d}
  - {nodes: [1], countdown: 0.5 cycles}
  - {nodes: [2, 3], countdown: 0.7 cycles}
  - {nodes: [4], countdown: 0.7 cycles, last_pulse: 30d}
expect: fail
