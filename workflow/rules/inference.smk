rule pilot_acceptance_curve:
    """Measure the acceptance rate a(h) as a function of the bandwidth."""
    input:
        model=upstream("model"),
        shards=upstream("summaries"),
        region=upstream("region"),
        observation=upstream("observed_summary"),
        unit=upstream("unit"),
    params:
        scale=setting("scale"),
        **COMMON,
    output:
        "results/{experiment}/stages/pilot_acceptance_curve.{place}.h5",
    log:
        "results/logs/pilot_acceptance_curve/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("pilot_acceptance_curve")


rule kernel_weight:
    """Accept each simulation with probability K((s − s₀) / h)."""
    input:
        model=upstream("model"),
        shards=upstream("summaries"),
        region=upstream("region"),
        pilot=rules.pilot_acceptance_curve.output,
    params:
        kernel=setting("kernel"),
        **COMMON,
    output:
        "results/{experiment}/stages/kernel_weight.{place}.h5",
    log:
        "results/logs/kernel_weight/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("kernel_weight")


rule train_network:
    """Fit mixture density networks to the accepted simulations."""
    input:
        model=upstream("model"),
        shards=upstream("summaries"),
        region=upstream("region"),
        pilot=rules.pilot_acceptance_curve.output,
        weights=rules.kernel_weight.output,
    params:
        network=setting("network"),
        automatic=setting("automatic"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/train_network.{place}.h5",
    log:
        "results/logs/train_network/{experiment}.{place}.log",
    threads: study.training_threads
    conda:
        own_environment
    shell:
        call("train_network")


rule learn_likelihood:
    """Learn likelihoods, and their weights in a pool with the networks."""
    input:
        model=upstream("model"),
        design=upstream("design"),
        raw=upstream("simulations"),
        region=upstream("region"),
        networks=upstream("networks"),
        summaries=upstream("likelihood_summaries"),
        scores=upstream("scores"),
        observation=upstream("observed_summary"),
    params:
        pooling=setting("pooling"),
        pool_budget=setting("pool_budget"),
        max_steps=setting("max_steps"),
        gaps=setting("gaps"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/learn_likelihood.{place}.h5",
    log:
        "results/logs/learn_likelihood/{experiment}.{place}.log",
    threads: 4
    conda:
        own_environment
    shell:
        call("learn_likelihood")


rule refine_posterior:
    """Condition the fit on a data set, or on each of a batch, and estimate its error."""
    input:
        model=upstream("model"),
        fit=upstream("fit"),
        observation=upstream("batch"),
        encoder=upstream("batch_encoder"),
    params:
        labels=setting("labels"),
        is_named=setting("is_named"),
        summary_code=setting("summary_code"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/refine_posterior.{place}.h5",
    log:
        "results/logs/refine_posterior/{experiment}.{place}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("refine_posterior")


rule sample_population:
    """Condition the fit on all the subjects of a population together."""
    input:
        model=upstream("model"),
        population=upstream("population"),
        fit=upstream("fit"),
        region=upstream("region"),
        observations=upstream("data_sets"),
        encoder=upstream("batch_encoder"),
    params:
        labels=setting("labels"),
        datasets=setting("datasets"),
        summary_code=setting("summary_code"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/sample_population.{place}.h5",
    log:
        "results/logs/sample_population/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("sample_population")


rule abc_baseline:
    """Run ABC-MCMC with parallel tempering."""
    input:
        model=upstream("model"),
        pilot=rules.pilot_acceptance_curve.output,
        encoder=upstream("encoder"),
    params:
        abc=setting("abc"),
        abc_budget=setting("abc_budget"),
        shape=setting("shape"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/abc_baseline.{place}.h5",
    log:
        "results/logs/abc_baseline/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("abc_baseline")
