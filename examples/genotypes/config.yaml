# First install the simulator's library: pip install msprime
experiments:
  genotypes:
    model: model.py
    observed: haplotypes.csv
    simulations: 20000
