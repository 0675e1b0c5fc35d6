format: 1
name: stored
nodes: 4
f: 1
d: 20ms
cycle: 980ms
duration: 10.7 cycles
seed: 1
drift: 100ppm
network: {links: [{from: [0], to: [1], delay: 0.5d}]}
corrupt: [{mode: bits}]
faults: [{at: 2.5 cycles, for: 0.5 cycles, kill: [1]}, {at: 5.5 cycles, for: 1 cycles, partition: [[0, 1]]}]
spec: {skew: 60ms, converge_within: 2 cycles, cycle_min: 760ms, cycle_max: 1160ms, rejoin_within: 2140ms}
