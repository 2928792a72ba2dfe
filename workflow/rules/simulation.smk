rule simulate_training_set:
    """Draw one shard of parameters, and simulate a data set for each."""
    input:
        ancient(plan.inputs("simulate_training_set")),
    output:
        "results/cache/simulate_training_set/{key}.h5",
    log:
        "results/logs/simulate_training_set/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule import_table:
    """Take the user's own simulations in place of a simulator's."""
    input:
        ancient(plan.inputs("import_table")),
    output:
        "results/cache/import_table/{key}.h5",
    log:
        "results/logs/import_table/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule learn_summary:
    """Train an encoder on the simulations."""
    input:
        ancient(plan.inputs("learn_summary")),
    output:
        "results/cache/learn_summary/{key}.h5",
    log:
        "results/logs/learn_summary/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule summarize:
    """Summarise one shard."""
    input:
        ancient(plan.inputs("summarize")),
    output:
        "results/cache/summarize/{key}.h5",
    log:
        "results/logs/summarize/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule summarize_observation:
    """Pass the observed data through the encoder."""
    input:
        ancient(plan.inputs("summarize_observation")),
    output:
        "results/cache/summarize_observation/{key}.h5",
    log:
        "results/logs/summarize_observation/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule keep_observation:
    """Store the observed data apart from any summary of them."""
    input:
        ancient(plan.inputs("keep_observation")),
    output:
        "results/cache/keep_observation/{key}.h5",
    log:
        "results/logs/keep_observation/{key}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB


rule place_round:
    """Find the region that the next round is drawn from."""
    input:
        ancient(plan.inputs("place_round")),
    output:
        "results/cache/place_round/{key}.h5",
    log:
        "results/logs/place_round/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


rule choose_summary:
    """Make a summary of long data from their learned likelihood."""
    input:
        ancient(plan.inputs("choose_summary")),
    output:
        "results/cache/choose_summary/{key}.h5",
    log:
        "results/logs/choose_summary/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


checkpoint judge_region:
    """Tell whether a region that was placed for other data still holds the posterior."""
    input:
        ancient(plan.inputs("judge_region")),
    output:
        "results/cache/judge_region/{key}.h5",
    log:
        "results/logs/judge_region/{key}.log",
    conda:
        "../../environment.yml"
    shell:
        JOB


checkpoint await_results:
    """Hold back an experiment whose model reads another's results, until those are current."""
    input:
        ancient(plan.inputs("await_results")),
    output:
        "results/cache/await_results/{key}.h5",
    log:
        "results/logs/await_results/{key}.log",
    localrule: True
    conda:
        "../../environment.yml"
    shell:
        JOB
