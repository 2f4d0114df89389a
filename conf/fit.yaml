# `hawkes-dist fit --help` lists the keys, their defaults and what they do.
defaults:
  - fit_schema
  - solver: auto
  - penalty: none
  - baseline: constant
  - _self_
  - experiment: null
