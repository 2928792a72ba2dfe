rule learn_summary:
    """Train an encoder on the simulations."""
    input:
        model=upstream("model"),
        shards=upstream("simulations"),
        region=upstream("region"),
    params:
        encoder=setting("encoder"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/learn_summary.{place}.h5",
    log:
        "results/logs/learn_summary/{experiment}.{place}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("learn_summary")


rule choose_summary:
    """Find the structure of long data, and learn their likelihood and their encoder."""
    input:
        model=upstream("model"),
        design=upstream("design"),
        observation=upstream("data"),
        shards=upstream("simulations"),
        region=upstream("region"),
    params:
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/choose_summary.{place}.h5",
    log:
        "results/logs/choose_summary/{experiment}.{place}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("choose_summary")


rule summarize:
    """Summarise one shard: by the encoder, by the user's function, or as it is."""
    input:
        model=upstream("model"),
        shard=upstream("shard"),
        encoder=upstream("encoder"),
    params:
        summary_code=setting("summary_code"),
        stop=setting("stop"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/summarize.{place}.h5",
    log:
        "results/logs/summarize/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("summarize")


rule summarize_observation:
    """Pass the observed data through the encoder."""
    input:
        observation=upstream("observation"),
        encoder=upstream("encoder"),
    params:
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/summarize_observation.{place}.h5",
    log:
        "results/logs/summarize_observation/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("summarize_observation")
