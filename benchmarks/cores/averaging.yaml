nodes: 4
d: 20ms
d_min: 16ms
cycle: 1s
drift: 100ppm
start_within: 30ms
protocol: {core: [python3, averaging.py]}
spec:
  skew: 8.5ms             # 2U + 4ρT is 8.4 ms, with U = d - d_min
  cycle_min: 989ms        # Cycle, and a correction of up to the skew and U/2
  cycle_max: 1011ms
  converge_within: 10 cycles
  agree_on: [round]
  self_stabilizing: false
