"""Every kind of learned summary against raw data and the paper's summaries."""

import resource
from functools import partial

from benchmarks import harness
from benchmarks.problems import paper_setting

SUITED = {"normal_gamma": "set", "gaussian_mixture": "sequence", "fitzhugh_nagumo": "sequence"}
KINDS = ["raw", "paper", "pca", "autoencoder", "set", "sequence"]
ROUNDS = {"fitzhugh_nagumo_100": 2, "fitzhugh_nagumo_1000": 2}  # otherwise 1


def score(setting: str, kind: str, seed: int) -> harness.Result:
    problem = paper_setting(setting)
    summary = {"raw": "identity", "paper": problem.model.summarize}.get(kind, {"learned": kind})
    posterior, seconds = harness.timed(
        lambda: problem.infer(summary=summary, rounds=ROUNDS.get(setting, 1), seed=seed)
    )
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"kl": problem.kl(posterior.log_prob), "seconds": seconds, "gigabytes": gigabytes}


def main() -> None:
    settings = {f"{model}_{m}": kind for m in (100, 1000) for model, kind in SUITED.items()}
    cases = {
        f"{s}-{kind}-{seed}": partial(score, s, kind, seed)
        for seed in (1, 2, 3)
        for s, kind in settings.items()
    }
    cases |= {f"{s}-{kind}-1": partial(score, s, kind, 1) for s in settings for kind in KINDS}
    results = harness.run("learned_summaries", cases, harness.parser(__doc__).parse_args())
    rows = []
    for setting, suited in settings.items():
        cells = [
            harness.median_and_range(harness.column(results, f"{setting}-{kind}", "kl"))
            for kind in KINDS
        ]
        rows.append(
            [
                setting,
                *cells,
                harness.median_and_range(harness.column(results, f"{setting}-{suited}", "seconds")),
            ]
        )
    harness.print_table(["setting", *KINDS, "CPU seconds, suited kind"], rows)


if __name__ == "__main__":
    main()
