"""Density estimation from many draws: a stack of warped Gaussian mixtures, in closed form."""

import numpy as np
from scipy.special import ndtri

from kaspe.arrays import Array
from kaspe.density.blend import Density, Member, stacking_weights
from kaspe.density.clustering import fit_mixture, seed_clusters
from kaspe.density.warp import Warp

SIZES = (1, 3, 8, 20, 48)
DRAWS_PER_UNKNOWN = 15
LEVELS = np.linspace(0.002, 0.998, 250)


def project(draws: Array, rng: np.random.Generator) -> Density:
    """Mixtures of growing size, blended by their likelihood on a fifth of the draws."""
    d, (validation, draws) = draws.shape[1], np.split(draws, [len(draws) // 5])
    warp, members, log_densities = _normalising_warp(draws), list[Member](), list[Array]()
    z = warp.forward(draws)[0].clip(-1e3, 1e3)
    # Resampling repeats a draw of high weight, and a chain one at which it sticks.
    _, distinct, counts = np.unique(draws, axis=0, return_inverse=True, return_counts=True)
    copies = counts[distinct] - 1
    for size in SIZES:
        if members and size * DRAWS_PER_UNKNOWN * (d + 1) * (d + 2) / 2 > len(z):
            break
        labels = seed_clusters(z, size, rng)
        mixture = fit_mixture(z, labels, 1 if size == 1 else 40, copies=copies)
        members.append(Member(warp, mixture.pruned()))
        log_densities.append(members[-1].log_prob(validation))
        if len(log_densities) > 2 and log_densities[-1].mean() < log_densities[-2].mean() + 0.002:
            break
    weights = stacking_weights(
        np.column_stack(log_densities), np.full(len(members), 1 / len(members))
    )
    return Density(weights[weights > 0], [m for m, w in zip(members, weights, strict=True) if w])


def _normalising_warp(draws: Array) -> Warp:
    """The skew and tail, from a grid, that best straighten each normal quantile plot."""
    skews, tails = (
        x.reshape(-1, 1) for x in np.meshgrid(np.linspace(-1, 1, 41), np.geomspace(0.6, 1.6, 31))
    )
    shapes = np.sinh((np.arcsinh(ndtri(LEVELS)) + skews) / tails)
    centred = shapes - shapes.mean(1, keepdims=True)
    quantiles = np.quantile(draws, LEVELS, axis=0)
    deviations = quantiles - quantiles.mean(0)
    correlations = (
        centred
        @ deviations
        / np.outer(np.linalg.norm(centred, axis=1), np.linalg.norm(deviations, axis=0))
    )
    best = correlations.argmax(0)
    scale = (centred[best] * deviations.T).sum(1) / (centred[best] ** 2).sum(1)
    centre = quantiles.mean(0) - scale * shapes[best].mean(1)
    unimodal = correlations.max(0) > 0.995  # a warp would only bend separate modes
    return Warp(
        centre,
        np.where(unimodal, scale, draws.std(0)),
        np.where(unimodal, skews[best, 0], 0),
        np.where(unimodal, tails[best, 0], 1),
    )
