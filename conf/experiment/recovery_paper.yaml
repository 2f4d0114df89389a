# @package _global_
# The paper's recovery table: its graph and its recipe, beside our fits.
defaults:
  - recovery_full
  - _self_
study:
  graph: bollobas
  fits: [paper, paper_weak, plain, selected]
