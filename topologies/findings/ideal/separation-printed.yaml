# Line E4 as printed. Node 3 has its Support accepted just after each wave, and decided 14d later.
# Node 1 pulses on that late decision, which makes it skip the next wave, and so on for ever.
nodes: 4
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {agreement: ideal, separation: printed, countdown: capped, spacing: recorded}
adversaries: {3: {name: script, rules: [{on: support, wait: 3d, send: [support]}]}}
decisions: [{decide: 1.5d, record: 0d}, {general: [3], decide: 14d}]
corrupt:
  - {nodes: [0], countdown: 5d}
  - {nodes: [1], countdown: 32d, last_pulse: 3d}
  - {nodes: [2], countdown: 22d}
expect: fail
