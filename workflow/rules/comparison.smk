rule weigh_model:
    """Gather what one model brings to a comparison."""
    input:
        unpack(study.candidate),
    params:
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{experiment}/stages/weigh_model.{comparison}.h5",
    log:
        "results/logs/weigh_model/{experiment}/{comparison}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("weigh_model")


rule compare_models:
    """Find the odds between the models."""
    input:
        candidates=study.candidates,
        observation=study.compared_data,
    params:
        view=setting("view"),
        effort=setting("effort"),
        device=setting("device"),
        **COMMON,
    output:
        "results/{comparison}/stages/compare_models.h5",
    log:
        "results/logs/compare_models/{comparison}.log",
    threads: 2
    conda:
        own_environment
    shell:
        call("compare_models")


rule tabulate_comparison:
    """Write a comparison's diagnostics and its table."""
    input:
        odds=rules.compare_models.output,
        candidates=study.candidates,
    params:
        weights=setting("weights"),
        note=setting("note"),
        data_remarks=setting("data_remarks"),
        **COMMON,
    output:
        "results/{comparison}/diagnostics.json",
        "results/{comparison}/comparison.csv",
    log:
        "results/logs/tabulate_comparison/{comparison}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("tabulate_comparison")


rule report_comparison:
    """Put the odds and their checks on one page."""
    input:
        tables="results/{comparison}/diagnostics.json",
        candidates=study.candidates,
    params:
        name=setting("name"),
        note=setting("note"),
        **COMMON,
    output:
        "results/{comparison}/report.html",
    log:
        "results/logs/report_comparison/{comparison}.log",
    localrule: True
    conda:
        own_environment
    shell:
        call("report_comparison")
