rule pilot_acceptance_curve:
    """Measure the acceptance rate as a function of the bandwidth."""
    input:
        ancient(plan.inputs("pilot_acceptance_curve")),
    output:
        "results/cache/pilot_acceptance_curve/{key}.h5",
    log:
        "results/logs/pilot_acceptance_curve/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule kernel_weight:
    """Accept or reject each simulation."""
    input:
        ancient(plan.inputs("kernel_weight")),
    output:
        "results/cache/kernel_weight/{key}.h5",
    log:
        "results/logs/kernel_weight/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule train_network:
    """Fit the posterior to the accepted simulations."""
    input:
        ancient(plan.inputs("train_network")),
    output:
        "results/cache/train_network/{key}.h5",
    log:
        "results/logs/train_network/{key}.log",
    threads: plan.threads("train_network")
    conda:
        "../../environment.yml"
    shell:
        JOB


rule narrow_prior:
    """Cut the prior to where a round's fit puts its mass."""
    input:
        ancient(plan.inputs("narrow_prior")),
    output:
        "results/cache/narrow_prior/{key}.h5",
    log:
        "results/logs/narrow_prior/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule abc_baseline:
    """Run ABC-MCMC with parallel tempering."""
    input:
        ancient(plan.inputs("abc_baseline")),
    output:
        "results/cache/abc_baseline/{key}.h5",
    log:
        "results/logs/abc_baseline/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule refine_posterior:
    """Pool the fit with learned likelihoods, and estimate its error."""
    input:
        ancient(plan.inputs("refine_posterior")),
    output:
        "results/cache/refine_posterior/{key}.h5",
    log:
        "results/logs/refine_posterior/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


checkpoint judge_budget:
    """Find the largest error, which decides whether more simulations follow."""
    input:
        ancient(plan.inputs("judge_budget")),
    output:
        "results/cache/judge_budget/{key}.h5",
    log:
        "results/logs/judge_budget/{key}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB


rule sample_population:
    """Condition the fit on all the subjects of a population together."""
    input:
        ancient(plan.inputs("sample_population")),
    output:
        "results/cache/sample_population/{key}.h5",
    log:
        "results/logs/sample_population/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule learn_likelihood:
    """Learn likelihoods, and their weights in the pool."""
    input:
        ancient(plan.inputs("learn_likelihood")),
    output:
        "results/cache/learn_likelihood/{key}.h5",
    log:
        "results/logs/learn_likelihood/{key}.log",
    threads: plan.threads("learn_likelihood")
    conda:
        "../../environment.yml"
    shell:
        JOB


checkpoint judge_reach:
    """Tell whether data sets that were added lie within reach of the fit that is there."""
    input:
        ancient(plan.inputs("judge_reach")),
    output:
        "results/cache/judge_reach/{key}.h5",
    log:
        "results/logs/judge_reach/{key}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB
