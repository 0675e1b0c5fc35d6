# Line F2 read as `move`. Node 2's Reset overtakes its Propose, which then counts all cycle. With
# node 3's own Propose it makes a Support credible in mid-cycle, and every countdown starts anew.
nodes: 4
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {agreement: ideal, reset: move, countdown: capped, spacing: recorded}
network: {delay: 0d, messages: [{kind: [propose], from: [2], delay: 1d}]}
adversaries:
  3:
    name: script
    rules: [{on: support, wait: 20d, send: [propose, support]}]
decisions: [{decide: 0.5d, record: 0d}]
expect: fail
