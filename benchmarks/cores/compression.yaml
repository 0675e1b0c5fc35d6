nodes: 7
f: 1
d: 10ms
d_min: 10ms               # frames carry their delay in TTEthernet, so it is known exactly
cycle: 1s
drift: 1000ppm            # δ, the drift of one cycle, is 1 ms
protocol: {core: [python3, compression.py]}
adversaries: {4: silent}  # the faulty node is a synchronization master
spec:
  skew: 3.05ms            # 3δ
  cycle_min: 995ms
  cycle_max: 1005ms
  converge_within: 2 cycles
  self_stabilizing: false
