"""The graph of steps, described once. Snakemake runs it across jobs, `kaspe.infer` in one process.

`fitting.py` leads from simulations to a fit, and `presenting.py` from fits to results.
"""
