# Readys and Gos overtake the Vouches on their way to node 0. A recording time that is taken from
# the latest Vouches finds too few there, and falls 8d before that of the other nodes.
nodes: 4
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {mutant: record-by-latest}
network: {delay: 0d, messages: [{kind: [vouch], to: [0], delay: 1d}]}
adversaries:
  3:
    name: script
    rules: [{on: vouch, send: [support, vouch, ready], to: [1, 2]}]
expect: fail
