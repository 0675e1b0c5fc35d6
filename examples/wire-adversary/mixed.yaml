# Three built-in nodes against an adversary written in Python.
nodes: 4
d: 30ms
duration: 9 cycles
adversaries:
  3: {command: [./adversary.py]}
