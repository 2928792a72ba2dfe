rule learn_value_likelihood:
    """Learn roughly, from every round, how each value depends on θ and on the earlier values."""
    input:
        model=upstream("whole_model"),
        design=upstream("design"),
        shards=upstream("simulations"),
        observation=upstream("typical_data"),
    params:
        summary_code=setting("summary_code"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/learn_value_likelihood.{place}.h5",
    log:
        "results/logs/learn_value_likelihood/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("learn_value_likelihood")


rule find_misfit:
    """Flag the values that the model could not have made, and look for patterns in the others."""
    input:
        model=upstream("whole_model"),
        design=upstream("design"),
        learned=rules.learn_value_likelihood.output,
        observations=upstream("whole_data_sets"),
    params:
        set_aside=setting("set_aside"),
        summary_code=setting("summary_code"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/find_misfit.{place}.h5",
    log:
        "results/logs/find_misfit/{experiment}.{place}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("find_misfit")
