# @package _global_
# The recovery study at the paper's size.
defaults:
  - recovery
  - _self_
study:
  events: [1000000]
  nodes: [10, 50, 100, 250, 500, 1000]
