# hawkes-dist run, format version 2
files:
- v1/stages/events.parquet
data:
  time: null
  node: null
  sequence: null
  mark: null
  min_mark: null
  count: null
  condition_on: null
  unit: null
  start: null
  end: null
  where: {}
  time_format: null
  timezone: null
  day_first: null
  decimal: null
  encoding: null
  separator: null
  skip_rows: 0
  header: null
  sheet: null
  labels_as_text: false
  merge_sequences: false
  min_count: 1
  max_nodes: null
  bad_rows: error
  ties: strict
  resolution: null
  seed: 0
  windows: null
backend: auto
precision: float64
cluster:
  workers: null
  address: null
  retries: 3
  heartbeat: 60.0
  timeout: 1800.0
  wait: 3600.0
  autoscale: false
  cache: null
  device: auto
  threads: null
  batch_size: null
out: v3/masked-rank
overwrite: false
auto: false
given:
- rank
model:
  kernels: 1
  decays: null
  learn_decays: true
  kernel_shape: free
  rank: 1
  mark_form: exp
  mark_exponent: shared
  mark_reference: null
  mask: v1/stages/mask.csv
  warm_start: null
baseline:
  kind: constant
  period: day
  bins: 24
  harmonics: 2
  cuts: null
  shared: false
  factors: null
  covariates: null
penalty:
  l1: 0.0
  l2: 0.0
  nuclear: 0.0
  hinge: null
  diagonal: false
  auto: false
  shrinkage: null
solver:
  tolerance: 1.0e-08
  max_passes: 22
  epochs: 1000
  learning_rate: 0.05
  adam_coordinates: log
  name: auto
validation:
  fraction: null
  by: time
resume: false
checkpoint_seconds: 30.0
report: false
map:
  geojson: null
  key: null
  nodes: null
synthetic:
  mu: null
  alpha: null
  gamma: null
  nodes: null
  events: 100000
  seed: 0
study:
  name: null
  events: []
  nodes: []
  workers: []
  seconds: 20.0
  graph: attachment
  fits:
  - hinged_in_logs
  - plain
  - selected
  seed: 0
download: null
