# Two colluding liars, bits flipped in every correct node, and one link slower than the rest.
nodes: 7
d: 25ms
drift: 1000ppm
duration: 9 cycles
network:
  delay: 6ms
  jitter: 3ms
  links:
    - {from: 0, to: [1, 2], delay: 10ms}
adversaries:
  5-6: equivocate
corrupt: {nodes: all, mode: bits}
