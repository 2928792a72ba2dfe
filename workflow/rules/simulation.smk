rule simulate_training_set:
    """Draw one shard of parameters, and simulate a data set for each that the store lacks."""
    input:
        model=upstream("trial"),
        design=upstream("design"),
        region=upstream("region"),
        spare=upstream("spare"),
        spare_region=upstream("spare_region"),
        parts=upstream("parts"),
    params:
        shard=setting("shard"),
        part=setting("part"),
        region_name=setting("region_name"),
        **COMMON,
    output:
        "results/{experiment}/stages/simulate_training_set.{place}.h5",
    log:
        "results/logs/simulate_training_set/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("simulate_training_set")


rule import_table:
    """Take the user's own simulations in place of a simulator's."""
    input:
        model=upstream("trial"),
    params:
        table_columns=setting("table_columns"),
        **COMMON,
    output:
        "results/{experiment}/stages/import_table.{place}.h5",
    log:
        "results/logs/import_table/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("import_table")


rule place_round:
    """Find the region that the next round is drawn from, with a rough likelihood."""
    input:
        model=upstream("model"),
        design=upstream("design"),
        observation=upstream("data"),
        shards=upstream("simulations"),
        region=upstream("region"),
    params:
        resume=setting("resume"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/place_round.{place}.h5",
    log:
        "results/logs/place_round/{experiment}.{place}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("place_round")


rule narrow_prior:
    """Or, with a set number of rounds, cut the prior to where this round's fit puts its mass."""
    input:
        fit=upstream("networks"),
        region=upstream("region"),
    params:
        **COMMON,
    output:
        "results/{experiment}/stages/narrow_prior.{place}.h5",
    log:
        "results/logs/narrow_prior/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("narrow_prior")
