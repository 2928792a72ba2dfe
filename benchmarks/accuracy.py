"""KL(exact ‖ ours) with default settings on six of the paper's settings, beside our own MDN."""

from functools import partial

from benchmarks import harness
from benchmarks.problems import paper_setting

SETTINGS = [
    "normal_gamma_4",
    "normal_gamma_1000_dr",
    "gaussian_mixture_4",
    "gaussian_mixture_1000_dr",
    "fitzhugh_nagumo_6",
    "fitzhugh_nagumo_1000_dr",
]
KERNELS = {"auto": {}, "mdn": {"acceptance": 1}}
SEEDS = range(1, 6)


def score(setting: str, method: str, seed: int) -> harness.Result:
    problem = paper_setting(setting)
    posterior, seconds = harness.timed(lambda: problem.infer(kernel=KERNELS[method], seed=seed))
    return {"kl": problem.kl(posterior.log_prob), "seconds": seconds}


def main() -> None:
    cases = {
        f"{s}-{m}-{seed}": partial(score, s, m, seed)
        for seed in SEEDS
        for s in SETTINGS
        for m in KERNELS
    }
    results = harness.run("accuracy", cases, harness.parser(__doc__).parse_args())
    columns = [("auto", "kl"), ("mdn", "kl"), ("auto", "seconds")]
    harness.print_table(
        ["setting", "KL, default", "KL, MDN", "CPU seconds, default"],
        [
            [
                s,
                *(
                    harness.median_and_range(harness.column(results, f"{s}-{m}", key))
                    for m, key in columns
                ),
            ]
            for s in SETTINGS
        ],
    )


if __name__ == "__main__":
    main()
