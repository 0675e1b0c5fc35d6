# Node 0 skips the first wave and pulses on the late decision after it. By line E4 as printed,
# that makes it skip the next wave too, and so on for ever.
nodes: 4
protocol: as-printed
adversaries:
  3: late-decider
corrupt:
  - {nodes: 0, countdown: 10d, last_pulse: 20d}
  - {nodes: [1, 2], countdown: 10d}
expect: fail
