# @package _global_
# Simulates a small network, fits it on two Ray workers, and prints the estimates beside the truth.
synthetic:
  nodes: [news, blogs, forums, chat]
  mu: [0.5, 0.2, 0.1, 0.3]
  gamma: [1.5]
  alpha: # [kernel][target][source]
    - - [0.2, 0.0, 0.0, 0.0]
      - [0.4, 0.1, 0.0, 0.0]
      - [0.0, 0.3, 0.2, 0.0]
      - [0.2, 0.0, 0.3, 0.4]
  events: 500000
cluster:
  workers: 2
