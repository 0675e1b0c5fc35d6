# Node 1 stores its term but not its vote. After its restart it votes again, and the term gets a second leader.
nodes: 3
f: 1
model: {faults: crash, timing: partial}
d: 50ms
cycle: 2s
protocol: {core: [python3, election.py], params: {bug: forget-vote}}
faults:
  - {at: 1.8s, for: 450ms, partition: [[2]]}   # node 2 misses the first election
  - {at: 2.1s, for: 100ms, kill: [1]}          # node 1 has voted in it, and restarts
spec:
  commits: {agree: true, every: 4 cycles}   # a crash can spoil one election, and split the votes of the next
  converge_within: 2 cycles
hunt: {faults: [kill, stop]}
expect: fail
