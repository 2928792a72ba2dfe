# Every config key of kaspe 0.1. Never edit it to suit a later version.
seed: 2
defaults:
  model: model.py
  simulations: 1e4
  rounds: 2
  shard_size: 1000
  methods: [kaspe, mdn, abc]
  replicates: 2
  files: [offsets.txt]
experiments:
  first:
    observed: { file: a.csv, columns: [y, 2], dataset: d, sheet: s, delimiter: ";", decimal: "," }
    summary: other.py:function
    kernel: { acceptance: 0.5, shape: epanechnikov, scale: none }
    network:
      components: 3
      layers: 1
      width: 8
      covariance: diagonal
      held_out: 0.3
      max_steps: 10
      batch_size: 64
      learning_rate: 0.01
      device: cpu
    abc: { simulations: 5000, bandwidth: 1, move_rate: 0.1, chains: 2, temperatures: 2, burn_in: 0.5 }
    simulator: { command: [./simulate, 3], timeout: 10, on_error: invalid }
    reference: draws.csv
  second:
    observed: [1, 2, 3]
    summary: { learned: set, features: 3, max_steps: 10, refit: false, device: cpu }
    kernel: { bandwidth: 0.5 }
    table: table.csv
