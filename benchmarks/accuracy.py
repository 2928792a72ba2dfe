"""KL(exact ‖ ours) on the paper's twelve settings, with nothing set but any summary."""

from functools import partial

from benchmarks import harness
from benchmarks.problems import PAPER_SETTINGS, paper_setting
from benchmarks.scoring import score


def case(setting: str, seed: int) -> harness.Result:
    return score(paper_setting(setting), seed=seed)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    seeds, keys = range(1, options.seeds + 1), ["kl", "gap", "seconds", "gigabytes"]
    cases = {f"{s}-{seed}": partial(case, s, seed) for seed in seeds for s in PAPER_SETTINGS}
    results = harness.run("accuracy", cases, options)
    harness.print_table(
        ["setting", *keys],
        [
            [s, *(harness.median_and_range(harness.column(results, s, key)) for key in keys)]
            for s in PAPER_SETTINGS
        ],
    )


if __name__ == "__main__":
    main()
