# @package _global_
# Errors in μ, α and γ on scale-free graphs: Adam with a hinge, the plain fit and penalty=auto.
study:
  name: recovery
  events: [100000]
  nodes: [10, 50, 100, 250]
