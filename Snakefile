"""kaspe: from a prior, a simulator and observed data to a checked posterior.

    simulate → summarise → pilot → kernel → train → likelihood → evaluate → plot

Each rule runs the function of its name in `kaspe/stages/`, on the inputs and params that it names.
The job looks its result up in `results/cache/` by a hash of just those, so one that Snakemake runs
again costs nothing. Its output is a link to that file.

The wildcard `place` is such as `kaspe.replicate0.round2`. `upstream(NAME)` and `setting(NAME)` are
those of that name in `kaspe/experiment/upstream.py` and `settings.py`, for the job's place.
"""

from snakemake.utils import min_version

from kaspe.workflow.wiring import call, one_of, own_environment, wire

min_version("9.16")

study = wire(workflow, config, checkpoints)
upstream, setting, COMMON = study.upstream, study.setting, study.common


report: "workflow/captions/workflow.rst"


wildcard_constraints:
    experiment=one_of(study.experiments),
    comparison=one_of(study.comparisons),
    place=r"[\w.]+",
    method="kaspe|mdn|abc",


rule all:
    input:
        study.results(*study.experiments, *study.comparisons),


rule all_simulations:
    """Stop after the last round, with no fit."""
    input:
        study.simulations,


include: "workflow/rules/simulation.smk"
include: "workflow/rules/summaries.smk"
include: "workflow/rules/inference.smk"
include: "workflow/rules/misfit.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/comparison.smk"
include: "workflow/rules/checkpoints.smk"


for target in study.names_for_rules():

    rule:
        name:
            target
        input:
            study.results(target),
