# Snakemake applies this profile to every run, over any other: keep cores and resources out of it.
scheduler: greedy # the default starts a solver whenever jobs compete for the cores
nolock: true # kaspe has a lock of its own, which a killed run does not leave behind
rerun-incomplete: true # a job that had finished finds its result in the cache
