# @package _global_
# Ways to compute the same value and gradient. A way is dropped once a pass would take study.seconds.
study:
  name: ablation
  events: [1024, 4096, 16384, 65536]
  nodes: [125]
  seconds: 5
