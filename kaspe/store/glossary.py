"""The `description` that each stored array carries, so that a file explains itself."""

GLOSSARY = {
    "theta": "(n, d) parameters in the user's units, in the prior's order",
    "y": "(n, ...) data sets; one that holds NaN or infinity is invalid",
    "summaries": "(n, k) summaries; a row that holds NaN or infinity is invalid",
    "example": "a few trial data sets",
    "shape": "of one data set",
    "prior_gaps": "each parameter's Kolmogorov distance between the table and the prior",
    "low": "each parameter's lower bound",
    "high": "each parameter's upper bound",
    "observed": "(k,) the observed summary",
    "columns": "the summaries that are used, counted from 0",
    "scale": "the unit of each coordinate",
    "distances": "centres of the bins of the simulations' distances from the observed summary",
    "counts": "simulations in each bin",
    "constant": "whether each summary has one value in every simulation",
    "copy_of": "the earlier summary that each one repeats, or -1",
    "rarity": "share of simulations at or beyond each observed summary, on the rarer side",
    "tail": "of the warp; see centre",
    "curve": "rows of (bandwidth h, acceptance rate a(h)) for the squared exponential kernel",
    "bandwidths": "the kernels' bandwidths",
    "position": "rows with weight 1 under the widest kernel, counted over the job's inputs",
    "depth": "how many of the nested kernels give each of those rows weight 1",
    "distance": "of each of those rows' summaries from the observed one",
    "effective_sample_sizes": "the sum of the weights under each kernel",
    "weights": "mixing proportions",
    "means": "(L, d) the components' means, in warped coordinates z",
    "factors": "(L, d, d) upper triangular U; a component's precision is U'U",
    "centre": "z = sinh(tail * asinh((u - centre) / scale) - skew), for unbounded parameters u",
    "skew": "of the warp; see centre",
    "steps": "the training steps at which the losses were taken",
    "training_loss": "mean loss on the training batches since the last check",
    "validation_loss": "mean loss on the held-out rows",
    "ranks": "(n, d + 1) the true parameters' posterior quantiles, then their joint credible level",
    "draws": "(chains, steps, d) the coldest chains after burn-in, in unbounded coordinates",
    "move_rates": "share of proposals accepted at each temperature, coldest first",
    "swap_rates": "share of swaps accepted between neighbouring temperatures",
    "r_hat": "rank-normalised split R-hat of each parameter",
    "effective": "bulk effective sample size of each parameter",
    "samples": "(replicates, draws, d) posterior draws in the user's units",
    "prior_draws": "(n, d) draws from the prior, for the figures",
    "log_prob": "the true log density at each row of theta",
    "axes": "for each parameter, the points of the grid",
    "error": "each marginal's estimated largest gap from the exact distribution function",
    "power": "of the root that a channel is taken to, or 0 for its log",
    "density_gaps": "between the marginals of the prior's draws and of its density",
    "fair": "for each round, whether its region holds the whole of the latest",
    "u": "(n, draws, d) each held-out simulation's unbounded parameters, then draws from its fit",
    "log_fit": "the fit's log density at each u",
    "judging": "whether each held-out simulation may steer the posterior, or only tests it",
    "shares": "of the fit and of each learned likelihood, in the pooled posterior",
    "gaps": "largest differences between marginal distribution functions",
    "members": "how far the members of the blend are from it, for each parameter",
    "miscalibration": "how far each parameter's held-out ranks are from uniform",
    "heights": "the true density on the grid",
    "anchors": "(points, d) the unbounded parameters at which the slopes are taken, the peak first",
    # Names that mean something else in one group.
    "/depth": "for each round, the number of cuts that it was drawn under",
    "line_ups/position": "each held-out simulation's row, counted over the job's inputs",
    "scores/axes": "(d, d) the directions in which the slopes are taken",
}
# For all that lies within these groups.
GROUPS = {
    "arrays": "a fitted part of the encoder",
    "likelihoods": "a fitted part of a learned likelihood",
    "projections": "of the further summaries, which are softened (y - centre) / scale times axes",
}


def description(path: str) -> str | None:
    """Of the array at this path in a file."""
    *groups, name = path.split("/")
    shared = next((GROUPS[group] for group in groups if group in GROUPS), None)
    return shared or GLOSSARY.get(f"{groups[-1]}/{name}") or GLOSSARY.get(name)
