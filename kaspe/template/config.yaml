# Run it with `kaspe run`, then open results/lifetimes/report.html.
seed: 1
experiments:
  lifetimes: # the name of its folder in results/
    model: model.py # the prior, the simulator and the summary
    observed: lifetimes.csv # made-up data
    simulations: 20000 # or as many as it takes: {error: 0.05, at_most: 1000000}
    # rounds: auto               # draw later simulations near the posterior
    # replicates: 3              # repeat it all, to see how far the result varies
    # methods: [kaspe, mdn, abc] # with the two baselines
