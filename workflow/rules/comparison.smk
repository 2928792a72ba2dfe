rule weigh_model:
    """Gather what one model brings to a comparison."""
    input:
        ancient(plan.inputs("weigh_model")),
    output:
        "results/cache/weigh_model/{key}.h5",
    log:
        "results/logs/weigh_model/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule compare_models:
    """Find the odds between the models."""
    input:
        ancient(plan.inputs("compare_models")),
    output:
        "results/cache/compare_models/{key}.h5",
    log:
        "results/logs/compare_models/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule tabulate_comparison:
    """Write a comparison's diagnostics and its table."""
    input:
        ancient(plan.inputs("tabulate_comparison")),
    output:
        "results/{experiment,[^/]+}/diagnostics.json",
        "results/{experiment,[^/]+}/comparison.csv",
    log:
        "results/logs/tabulate_comparison/{experiment}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB
