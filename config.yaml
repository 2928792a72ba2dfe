# What `make` runs. docs/config.md lists every key.
seed: 1
experiments:
  normal_gamma: # its exact posterior is drawn over the estimates
    model: normal_gamma
    observed: studies/paper/observed/normal_gamma_4.csv
    summary: identity
    simulations: 20000 # enough for two parameters
    effort: 0.3 # and so is a short training
    abc: { simulations: 60000 } # its chains need more to mix
    methods: [kaspe, mdn, abc]

  flu:
    model: examples/flu/counts.py
    observed: { file: examples/flu/in_bed.csv, columns: [in_bed] }
    effort: 0.6 # examples/flu has the default, 1, and a forecast
