# @package _global_
# Errors in μ, α and γ on scale-free graphs: the paper's recipe, the default fit and penalty=auto.
study:
  name: recovery
  events: [100000]
  nodes: [10, 50, 100, 250]
