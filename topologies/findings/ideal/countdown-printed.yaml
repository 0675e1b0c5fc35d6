# Line E6 as printed. In every other wave, node 0 pulses on general 5, 3d before the others. Their
# Resets back node 6's Support 3d after that. All count from then, and the next wave takes 4d.
nodes: 7
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {agreement: ideal, spacing: recorded}
network: {delay: 1d, links: [{from: [5, 6], delay: 0d}, {to: [5, 6], delay: 0d}]}
adversaries:
  5-6:
    name: script
    rules:
      - {on: propose, rest: 1.5 cycles, send: [propose]}
      - {on: propose, rest: 1.5 cycles, from: [5], send: [support]}
      - {on: propose, rest: 1.5 cycles, from: [6], wait: 7d, send: [support]}
decisions: [{decide: 4d, record: 0d}, {general: [5], nodes: [0], decide: 1d}]
expect: fail
