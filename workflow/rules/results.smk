rule true_posterior:
    """Draw from the exact posterior, where the model or a file gives it."""
    input:
        ancient(plan.inputs("true_posterior")),
    output:
        "results/cache/true_posterior/{key}.h5",
    log:
        "results/logs/true_posterior/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule infer_unobserved:
    """Infer a hidden path or a forecast, given the data."""
    input:
        ancient(plan.inputs("infer_unobserved")),
    output:
        "results/cache/infer_unobserved/{key}.h5",
    log:
        "results/logs/infer_unobserved/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule evaluate_posterior:
    """Gather one method's replicates, draw from them, and score them."""
    input:
        ancient(plan.inputs("evaluate_posterior")),
    output:
        "results/cache/evaluate_posterior/{key}.h5",
    log:
        "results/logs/evaluate_posterior/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule predictive_check:
    """Simulate from the posterior."""
    input:
        ancient(plan.inputs("predictive_check")),
    output:
        "results/cache/predictive_check/{key}.h5",
    log:
        "results/logs/predictive_check/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule publish_posterior:
    """Copy a method's posterior to its stable name."""
    input:
        ancient(plan.inputs("publish_posterior")),
    output:
        "results/{experiment,[^/]+}/{method,kaspe|mdn|abc}.h5",
    log:
        "results/logs/publish_posterior/{experiment}.{method}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB


rule publish_simulations:
    """Gather the first replicate's simulations in one table."""
    input:
        ancient(plan.inputs("publish_simulations")),
    output:
        "results/{experiment,[^/]+}/simulations.h5",
    log:
        "results/logs/publish_simulations/{experiment}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB


rule tabulate:
    """Write the diagnostics and the tables."""
    input:
        ancient(plan.inputs("tabulate")),
    output:
        "results/{experiment,[^/]+}/diagnostics.json",
        "results/{experiment,[^/]+}/summary.csv",
        "results/{experiment,[^/]+}/metrics.csv",
    log:
        "results/logs/tabulate/{experiment}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB


rule plot:
    """Draw the figures."""
    input:
        ancient(plan.inputs("plot")),
    output:
        report(
            directory("results/{experiment,[^/]+}/figures"),
            patterns=["{figure}.png"],
            caption="../captions/figure.rst",
            category="{experiment}",
            labels={"figure": "{figure}"},
        ),
    log:
        "results/logs/plot/{experiment}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule write_report:
    """Put the verdict, the estimates and the figures on one page."""
    input:
        ancient(plan.inputs("write_report")),
    output:
        "results/{experiment,[^/]+}/report.html",
    log:
        "results/logs/write_report/{experiment}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB
