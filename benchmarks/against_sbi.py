"""sbi's NPE beside our automatic fit, on the same table of simulations.

sbi keeps all its defaults, and is given the same unbounded parameters as our networks, so that
none of its mass leaks out of the prior's support.
"""

import contextlib
import io
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from benchmarks import harness
from benchmarks.problems import Problem, paper_setting
from kaspe.arrays import Array
from kaspe.simulate.priors import as_prior, support_of
from kaspe.summaries.named import observed_summary

SEED = 1
SETTINGS = {  # the paper's setting, and the simulations
    "normal_gamma_4": ("normal_gamma_4", 125_000),
    "gaussian_mixture_1000_dr": ("gaussian_mixture_1000_dr", 125_000),
    "gaussian_mixture_4_small": ("gaussian_mixture_4", 20_000),
}
ESTIMATORS = ["mdn", "default", "nsf"]


def fit_sbi(problem: Problem, estimator: str) -> harness.Result:
    from sbi.inference import NPE

    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    support = support_of(as_prior(problem.model.prior))
    theta, s = problem.table(SEED)
    tensor = partial(torch.tensor, dtype=torch.float32)
    observed = tensor(observed_summary(problem.summary, problem.observed)[None])
    with (
        tempfile.TemporaryDirectory() as logs,
        contextlib.chdir(logs),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        inference = NPE() if estimator == "default" else NPE(density_estimator=estimator)
        inference.append_simulations(tensor(support.to_unbounded(theta)), tensor(s))
        try:
            network, seconds = harness.timed(inference.train)
        except (AssertionError, RuntimeError, ValueError) as error:
            return {"failure": str(error).splitlines()[0]}

    def log_prob(theta: Array) -> Array:
        u = support.to_unbounded(theta)
        values = network.log_prob(tensor(u)[:, None], observed).numpy(force=True)
        return np.ravel(values) - support.log_jacobian(u)

    return {"kl": problem.kl(log_prob), "seconds": seconds}


def compare(setting: str, estimator: str) -> harness.Result:
    name, simulations = SETTINGS[setting]
    problem = replace(paper_setting(name), simulations=simulations)
    result = fit_sbi(problem, estimator)
    if estimator == "mdn":  # timed in the same process; ours includes making the table again
        posterior, seconds = harness.timed(lambda: problem.infer(seed=SEED))
        result |= {"our_kl": problem.kl(posterior.log_prob), "our_seconds": seconds}
    return result


def main() -> None:
    cases = {f"{s}-{e}": partial(compare, s, e) for e in ESTIMATORS for s in SETTINGS}
    results = harness.run("against_sbi", cases, harness.parser(__doc__).parse_args())
    rows = []
    for case, result in sorted(
        results.items(), key=lambda item: (item[0].split("-")[0], "our_kl" not in item[1])
    ):
        setting, estimator = case.split("-")
        for who, prefix in (("kaspe", "our_"), (f"sbi {estimator}", "")):
            if f"{prefix}kl" in result:
                rows.append(
                    [setting, who, *(harness.number(result[prefix + k]) for k in ("kl", "seconds"))]
                )
        if "failure" in result:
            rows.append([setting, f"sbi {estimator}", f"failed: {result['failure']}", "–"])
    harness.print_table(["setting", "method", "KL", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
