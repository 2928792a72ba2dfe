# What `make` runs. docs/config.md lists every key.
seed: 1
experiments:
  normal_gamma: # its exact posterior is drawn over the estimates
    model: normal_gamma
    observed: studies/paper/observed/normal_gamma_4.csv
    summary: identity
    simulations: 20000 # enough for two parameters
    methods: [kaspe, mdn, abc]

  flu:
    model: examples/flu/model.py
    observed: { file: examples/flu/in_bed.csv, columns: [in_bed] }
    simulations: 40000 # examples/flu has the default, 125,000
