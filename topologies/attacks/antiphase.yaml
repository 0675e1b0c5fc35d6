# The attack of controls/threshold-antiphase.yaml, on the default protocol.
nodes: 4
protocol: ab-pulse-synch
adversaries:
  3: antiphase
corrupt: {nodes: all, mode: antiphase}
