# Line F2 read as `add`. Each decision of a wave sends another Reset, and each Reset counts anew.
# So node 3's Support is still credible long after the pulse, and every countdown starts anew.
nodes: 4
duration: 8.5 cycles
seed: 1
backend: sim
protocol: {reset: add}
network: {delay: 1d, messages: [{kind: [go], from: [0], delay: 0d}]}
adversaries:
  3:
    name: script
    rules:
      - {on: support, by: [0, 1], wait: 5d, send: [support]}
      - {on: propose, send: [ready], about: 2}
      - {on: vouch, rest: 24d, send: [vouch], to: [0, 1]}
      - {on: propose, rest: 72d, send: [vouch, go], about: 2, to: [1]}
expect: fail
