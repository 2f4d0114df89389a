# The keys and their defaults are typed in hawkes_dist/cli/schema.py: see `hawkes-dist fit --help`.
defaults:
  - fit_schema
  - solver: auto
  - penalty: none
  - baseline: constant
  - _self_
  - experiment: null
