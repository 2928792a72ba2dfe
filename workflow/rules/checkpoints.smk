checkpoint judge_budget:
    """Find the largest error and the time spent, which decide whether more simulations follow."""
    input:
        model=upstream("model"),
        fits=upstream("judged_fits"),
        shards=upstream("all_simulations"),
    params:
        simulations=setting("simulations"),
        **COMMON,
    output:
        "results/{experiment}/stages/judge_budget.{place}.h5",
    log:
        "results/logs/judge_budget/{experiment}.{place}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("judge_budget")


checkpoint judge_region:
    """Tell whether a region that was placed for other data still holds the posterior."""
    input:
        model=upstream("model"),
        observation=upstream("data"),
        shards=upstream("stored_simulations"),
        region=upstream("region"),
    params:
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/judge_region.{place}.h5",
    log:
        "results/logs/judge_region/{experiment}.{place}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("judge_region")


checkpoint judge_reach:
    """Tell whether data sets that were added lie within reach of the fit that is there."""
    input:
        fits=upstream("posterior"),
        region=upstream("last_region"),
    params:
        newcomers=setting("newcomers"),
        **COMMON,
    output:
        "results/{experiment}/stages/judge_reach.{place}.h5",
    log:
        "results/logs/judge_reach/{experiment}.{place}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("judge_reach")


checkpoint judge_misfit:
    """Tell a robust fit what to set aside."""
    input:
        misfit=rules.find_misfit.output,
    params:
        **COMMON,
    output:
        "results/{experiment}/stages/judge_misfit.{place}.h5",
    log:
        "results/logs/judge_misfit/{experiment}.{place}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("judge_misfit")


checkpoint await_results:
    """Hold back an experiment whose model reads another's results, until those are current."""
    input:
        study.awaited,
    output:
        touch("results/{experiment}/stages/await_results"),
    log:
        "results/logs/await_results/{experiment}.log",
    localrule: True
