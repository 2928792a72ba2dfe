"""The works that a methods paragraph may cite, by how its text cites them."""

REFERENCES = {
    "Alsing and Wandelt, 2018": (
        "Alsing, J. and Wandelt, B. (2018). Generalized massive optimal data compression. Monthly "
        "Notices of the Royal Astronomical Society: Letters 476, L60–L64."
    ),
    "Bishop, 1994": (
        "Bishop, C. M. (1994). Mixture density networks. Technical report NCRG/94/004, Aston "
        "University."
    ),
    "Boelts et al., 2022": (
        "Boelts, J., Lueckmann, J.-M., Gao, R. and Macke, J. H. (2022). Flexible and efficient "
        "simulation-based inference for models of decision-making. eLife 11, e77220."
    ),
    "Deistler et al., 2022": (
        "Deistler, M., Gonçalves, P. J. and Macke, J. H. (2022). Truncated proposals for scalable "
        "and hassle-free simulation-based inference. Advances in Neural Information Processing "
        "Systems 35."
    ),
    "Genest and Zidek, 1986": (
        "Genest, C. and Zidek, J. V. (1986). Combining probability distributions: a critique and "
        "an annotated bibliography. Statistical Science 1, 114–135."
    ),
    "Marjoram et al., 2003": (
        "Marjoram, P., Molitor, J., Plagnol, V. and Tavaré, S. (2003). Markov chain Monte Carlo "
        "without likelihoods. Proceedings of the National Academy of Sciences 100, 15324–15328."
    ),
    "Papamakarios et al., 2019": (
        "Papamakarios, G., Sterratt, D. and Murray, I. (2019). Sequential neural likelihood: fast "
        "likelihood-free inference with autoregressive flows. Proceedings of Machine Learning "
        "Research 89, 837–848."
    ),
    "Yao et al., 2018": (
        "Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average "
        "Bayesian predictive distributions. Bayesian Analysis 13, 917–1003."
    ),
    "Zhang et al., 2025": (
        "Zhang, R., Chkrebtii, O. A. and Xiu, D. (2025). Likelihood-free posterior density "
        "learning for uncertainty quantification in inference problems. arXiv:2508.00167."
    ),
}


def cited_in(text: str) -> list[str]:
    return [work for citation, work in REFERENCES.items() if citation in text]
