# Line E6 as printed, with one faulty node. In every other wave, node 0 decides on general 1 before
# that Support reaches it, so it never invokes. The others may then take 3d, where validity gives 2d.
nodes: 4
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {agreement: ideal, spacing: recorded}
network: {delay: 1d}
adversaries: {3: {name: script, rules: [{on: support, wait: 4d, send: [support]}]}}
decisions: [{decide: 4d, record: 0d}, {general: [1], nodes: [0], rest: 1.5 cycles, decide: 0d}]
expect: fail
