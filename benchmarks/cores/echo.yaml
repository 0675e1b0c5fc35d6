nodes: 4
d: 20ms
cycle: 1s
drift: 100ppm
start_within: 100ms
protocol: {core: [python3, echo.py]}
spec:
  skew: 2d
  cycle_min: 959ms        # Cycle - 2d, and the drift of another node's timer
  cycle_max: 1081ms       # Cycle + 4d, and that drift
  converge_within: 1.5 cycles
  agree_on: [round]
  self_stabilizing: false
