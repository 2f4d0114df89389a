# @package _global_
# The ablation at the paper's size, and with its limit of 24 hours for 1,000 epochs.
defaults:
  - ablation
  - _self_
study:
  events: [1024, 4096, 16384, 65536, 262144, 1048576, 4194304, 16777216, 67108864]
  seconds: 86.4
