"""Genotypes: has a population grown, and how often does a stretch of its genome recombine?

The data are 40 segregating sites of that stretch, typed in 20 haplotypes. Each row is a site, in
their order along the genome, and a 1 is the derived allele. Growth makes rare alleles commoner, and
recombination makes distant sites less alike. Both rates are for N generations, where N is the
population's present number of haplotypes.

The matrix in `haplotypes.csv` was simulated from this model, with growth = 3 and recombination = 5.
The simulator needs a package that kaspe does not install: `pip install msprime`.
"""

import msprime
import numpy as np
from scipy import stats

import kaspe

HAPLOTYPES, SITES = 20, 40
MUTATIONS = 120  # on average, so that there are always enough sites to choose from

prior = {"growth": stats.loguniform(0.1, 30), "recombination": stats.loguniform(0.3, 30)}


@kaspe.one_at_a_time
def simulate(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    growth, recombination = theta
    ancestry = msprime.sim_ancestry(
        HAPLOTYPES,
        ploidy=1,
        demography=msprime.Demography.isolated_model([1], growth_rate=[growth]),
        recombination_rate=recombination,
        sequence_length=1,
        discrete_genome=False,
        random_seed=rng.integers(1, 2**32),
        record_provenance=False,  # which is slow
    )
    branch_length = ancestry.segregating_sites(mode="branch")
    mutated = msprime.sim_mutations(
        ancestry,
        rate=MUTATIONS / branch_length,
        discrete_genome=False,
        random_seed=rng.integers(1, 2**32),
        record_provenance=False,  # which is slow
    )
    typed = np.sort(rng.choice(mutated.num_sites, SITES, replace=False))
    return mutated.genotype_matrix()[typed]
