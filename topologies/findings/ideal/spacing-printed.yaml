# Line D2 as printed. Nodes 0 and 1 decide so late that they refuse the next wave's Supports. So
# validity never applies, and each wave may be as late again. Then node 3 starts one on time.
nodes: 4
duration: 8.5 cycles
seed: 4
backend: sim
protocol: {agreement: ideal, countdown: capped}
network: {delay: 0d}
adversaries: {3: {name: script, rules: [{on: propose, after: 6.5 cycles, send: [support]}]}}
decisions: [{decide: 13.5d, record: 0d}, {nodes: [2], decide: 10.5d}, {general: [3], decide: 0d}]
corrupt: random
expect: fail
