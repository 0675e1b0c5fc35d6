# Neither half has a quorum. Meanwhile one node restarts, and at the end all memory is corrupted.
nodes: 7
adversaries:
  6: twins
faults:
  - {at: 7 cycles, for: 2 cycles, partition: [[0, 1, 2], [3, 4, 5, 6]]}
  - {at: 8 cycles, for: 1 cycles, kill: [1]}
  - {at: 9 cycles, corrupt: {nodes: all, mode: bits}}
duration: 18 cycles
