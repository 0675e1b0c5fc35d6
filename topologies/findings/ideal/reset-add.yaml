# Line F2 read as `add`. The Resets of a late decision on node 5 make node 6's Support credible in
# mid-cycle, and its recording time starts every countdown anew.
nodes: 7
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {agreement: ideal, reset: add, countdown: capped, spacing: recorded}
adversaries:
  5-6:
    name: script
    rules:
      - {on: support, rest: 30d, wait: 2d, from: [5], send: [support]}
      - {on: support, rest: 30d, wait: 23d, from: [6], send: [support]}
decisions: [{decide: 1.5d, record: 0d}, {general: [5], decide: 20d}]
expect: fail
