# @package _global_
# Time and peak memory of a pass, on the paper's hub and spoke with three kernels.
study:
  name: scaling
  events: [1024, 4096, 16384, 65536, 262144, 1048576]
  nodes: [125, 250, 500, 1000, 2000]
  workers: [1, 2]
