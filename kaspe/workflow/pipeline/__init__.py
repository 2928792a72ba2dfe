"""Run the recipe under Snakemake: plan a whole study, guard its folder, and do one job.

The Snakefile calls `session.py`, which makes the `plan.py` that the rules read. Each rule's command
is `client.py`, which has `server.py` fork a process, and there `job.py` performs the step.
"""
