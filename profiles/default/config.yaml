# Snakemake applies this profile to every run, over any other: keep cores and resources out of it.
rerun-triggers: [mtime, input] # the cache's keys already cover code and settings
rerun-incomplete: true
nolock: true # kaspe holds its own lock, which a killed run does not leave behind
scheduler: greedy
