# Node 2 asks for votes in a term that already has a leader. Node 1 remembers its vote, and refuses.
nodes: 3
f: 1
model: {faults: crash, timing: partial}
d: 50ms
cycle: 2s
protocol: {core: [python3, election.py]}
faults:
  - {at: 1.8s, for: 450ms, partition: [[2]]}   # node 2 misses the first election
  - {at: 2.1s, for: 100ms, kill: [1]}          # node 1 has voted in it, and restarts
spec:
  commits: {agree: true, every: 4 cycles}   # a crash can spoil one election, and split the votes of the next
  converge_within: 2 cycles
hunt: {faults: [kill, stop]}
