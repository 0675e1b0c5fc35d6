# The attack of controls/as-printed-late-decider.yaml, on the default protocol.
nodes: 4
protocol: ab-pulse-synch
adversaries:
  3: late-decider
corrupt:
  - {nodes: 0, countdown: 10d, last_pulse: 20d}
  - {nodes: [1, 2], countdown: 10d}
