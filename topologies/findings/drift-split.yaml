# Node 1's Ready comes 4.001d after node 0's. With windows that do not allow for a slower peer, node
# 2's fast timer takes that for too late. So nodes 0 and 1 decide on general 3, and node 2 does not.
nodes: 4
d: 20ms
duration: 5.6 cycles
seed: 1
drift: 1000ppm
clocks: {0: 0%, 1: 0%, 2: 1000ppm, 3: 0%}
backend: sim
protocol: {mutant: flat-windows}
network: {delay: 0d, links: [{from: [1, 2, 3], to: [1, 2, 3], delay: 1d, jitter: 0d}]}
adversaries:
  3:
    name: script
    rules:
      - {on: propose, send: [vouch, ready], to: [0]}
      - {on: vouch, send: [support, claim], to: [0, 2]}
      - {on: vouch, wait: 2d, send: [support]}
      - {on: echo, wait: 2.001d, send: [vouch, go]}
spec: {converge_within: 3 cycles}
expect: fail
