# A schedule of overlapping faults, drawn from the seed. Raise `bursts` for a soak run.
nodes: 5
drift: 100ppm
corrupt: {nodes: all, mode: random}
chaos: {bursts: 2}
