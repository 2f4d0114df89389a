# @package _global_
# The scaling study at the paper's size.
defaults:
  - scaling
  - _self_
study:
  events: [1024, 4096, 16384, 65536, 262144, 1048576, 4194304, 16777216, 67108864]
