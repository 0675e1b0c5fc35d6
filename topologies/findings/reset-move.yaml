# Line F2 read as `move`. Node 2's Reset overtakes its Propose, which then counts all cycle. With
# node 3's own Propose it makes a Support credible in mid-cycle, and every countdown starts anew.
nodes: 4
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {reset: move}
network: {delay: 0d, messages: [{kind: [propose], from: [2], delay: 1d}], ties: newest-first}
adversaries:
  3:
    name: script
    rules: [{on: go, wait: 35d, send: [propose, support]}]
expect: fail
