# @package _global_
# One kernel on each cascade file that is named, as one sequence and as separate cascades.
download: >-
  Get the MemeTracker cascade files from https://snap.stanford.edu/infopath/data.html,
  and name one or more of them.
data:
  unit: hour
  max_nodes: 500 # null for the paper's size
hydra:
  sweeper:
    params:
      files: each
      data.merge_sequences: true,false
