rule true_posterior:
    """Draw from the exact posterior, where the model or a file gives it."""
    input:
        model=upstream("model"),
        observation=upstream("observation"),
    params:
        truth_code=setting("truth_code"),
        **COMMON,
    output:
        "results/{experiment}/stages/true_posterior.{place}.h5",
    log:
        "results/logs/true_posterior/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("true_posterior")


rule infer_unobserved:
    """Infer a hidden path or a forecast, given the data."""
    input:
        model=upstream("model"),
        observation=upstream("observation"),
        fit=upstream("first_posterior"),
        shards=upstream("last_simulations"),
    params:
        method=setting("method"),
        output=setting("output"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/infer_unobserved.{place}.h5",
    log:
        "results/logs/infer_unobserved/{experiment}.{place}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("infer_unobserved")


rule predictive_check:
    """Simulate from the posterior, unless the store has data sets that will do."""
    input:
        model=upstream("model"),
        observation=upstream("observation"),
        fit=upstream("first_posterior"),
        shards=upstream("last_simulations"),
    params:
        method=setting("method"),
        predictive_draws=setting("predictive_draws"),
        experiment=setting("experiment"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/predictive_check.{place}.h5",
    log:
        "results/logs/predictive_check/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("predictive_check")


rule explain_simulations:
    """Find where in the prior the simulator fails, and which summaries inform which parameter."""
    input:
        unpack(upstream("explained")),
        model=upstream("model"),
    params:
        **COMMON,
    output:
        "results/{experiment}/stages/explain_simulations.{place}.h5",
    log:
        "results/logs/explain_simulations/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("explain_simulations")


rule evaluate_posterior:
    """Gather one method's replicates, draw from them, and score them."""
    input:
        unpack(upstream("of_each_data_set")),
        unpack(upstream("labels")),
        findings=upstream("findings"),
        posteriors=upstream("posteriors"),
        chains=upstream("chains"),
        regions=upstream("last_regions"),
        observations=upstream("data_sets"),
        truth=upstream("truth"),
        unobserved=upstream("unobserved"),
    params:
        simulations=setting("simulations"),
        replicates=setting("replicates"),
        datasets=setting("datasets"),
        conditions=setting("conditions"),
        set_aside=setting("set_aside"),
        derived_code=setting("derived_code"),
        lasting_facts=setting("lasting_facts"),
        **COMMON,
    output:
        "results/{experiment}/stages/evaluate_posterior.{place}.h5",
    log:
        "results/logs/evaluate_posterior/{experiment}.{place}.log",
    conda:
        own_environment
    shell:
        call("evaluate_posterior")


rule publish_posterior:
    """Copy a method's posterior to its stable name."""
    input:
        posterior=upstream("result"),
    params:
        **COMMON,
    output:
        "results/{experiment}/{method}.h5",
    log:
        "results/logs/publish_posterior/{experiment}.{method}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("publish_posterior")


rule publish_simulations:
    """Gather the first replicate's simulations in one table."""
    input:
        unpack(upstream("table_of_simulations")),
        model=upstream("model"),
    params:
        method=setting("method"),
        labels=setting("labels"),
        **COMMON,
    output:
        "results/{experiment}/simulations.h5",
    log:
        "results/logs/publish_simulations/{experiment}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("publish_simulations")


rule tabulate:
    """Write the diagnostics and the tables."""
    input:
        unpack(upstream("outcome")),
    params:
        facts=setting("facts"),
        **COMMON,
    output:
        "results/{experiment}/diagnostics.json",
        "results/{experiment}/summary.csv",
        "results/{experiment}/metrics.csv",
    log:
        "results/logs/tabulate/{experiment}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("tabulate")


rule plot:
    """Draw the figures."""
    input:
        unpack(upstream("outcome")),
    params:
        facts=setting("facts"),
        time_axes=setting("time_axes"),
        **COMMON,
    output:
        report(
            directory("results/{experiment}/figures"),
            patterns=["{figure}.png"],
            caption="../captions/figure.rst",
            category="{experiment}",
            labels={"figure": "{figure}"},
        ),
    log:
        "results/logs/plot/{experiment}.log",
    conda:
        own_environment
    shell:
        call("plot")


rule write_report:
    """Put the verdict, the estimates and the figures on one page."""
    input:
        unpack(upstream("outcome")),
        tables="results/{experiment}/diagnostics.json",
        figures=rules.plot.output,
    params:
        facts=setting("facts"),
        **COMMON,
    output:
        "results/{experiment}/report.html",
    log:
        "results/logs/write_report/{experiment}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("write_report")


rule tabulate_recovery:
    """For `kaspe recover`: how well the fit finds the parameters of its own simulations."""
    input:
        unpack(upstream("outcome")),
        held_out=upstream("held_out"),
    params:
        facts=setting("facts"),
        **COMMON,
    output:
        "results/{experiment}/recovery.json",
    log:
        "results/logs/tabulate_recovery/{experiment}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("tabulate_recovery")
