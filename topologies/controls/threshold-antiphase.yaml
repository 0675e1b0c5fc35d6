# Each camp is deaf while the other speaks, and the adversary completes the smaller one's threshold.
nodes: 4
protocol: threshold
adversaries:
  3: antiphase
corrupt: {nodes: all, mode: antiphase}
expect: fail
