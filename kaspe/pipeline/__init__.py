"""Layer 4: turn a study into jobs for Snakemake, and run one job."""
