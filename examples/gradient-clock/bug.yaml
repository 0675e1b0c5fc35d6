# Each node jumps to its fastest neighbour. The jumps add up along the line, and pull neighbours apart.
nodes: 8
f: 0
model: {graph: line}
d: 10ms
d_min: 8ms
cycle: 200ms
duration: 50 cycles
drift: 500ppm
offset_within: 42ms
offsets: {0: 42ms, 1: 30ms, 2: 18ms, 3: 6ms, 4: -6ms, 5: -18ms, 6: -30ms, 7: -42ms}
protocol: {core: [python3, gradient.py], params: {step_ns: 5ms, boost: 0.005, bug: jump}}
spec:
  clock: {local: 30ms, precision: 100ms, monotonic: true}
  converge_within: 0
expect: fail
