"""Neural posterior estimation: fit a mixture density network q(u | s) by minimising −Σ log q.

The network works in the coordinates of `adjustment.py`. `NetworkFit.given` undoes them, and gives
the density of u in closed form.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch

from kaspe.arrays import Array
from kaspe.density.blend import Conditionals
from kaspe.density.warp import Warp
from kaspe.method.simulate.table import Sample
from kaspe.method.train.adjustment import Adjustment
from kaspe.networks.backpropagation import objective_for
from kaspe.networks.history import History
from kaspe.networks.layers import array, on_device
from kaspe.networks.mixture_density import LOG_LIMIT, MixtureNetwork, split_outputs
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.scaling import SAMPLE_VALUES
from kaspe.settings import NetworkSettings
from kaspe.transforms import VarianceStabiliser


@dataclass(frozen=True)
class Style:
    """Departures from the paper's network, which is `Style()`."""

    adjusted: bool = False  # by a linear regression of the parameters on the summaries
    warped: bool = False  # by a learned sinh-arcsinh transform of each parameter
    extra_layers: int = 0
    outputs: int | None = None  # the most that the components past the third may have
    logs: bool = False  # of the summaries that are skewed sizes, such as counts
    sparse: bool = False  # a lasso drops the summaries that hold only noise

    def most_components(self, d: int) -> int:
        """A component has about d²/2 outputs, so with many parameters a few must do."""
        return 1000 if self.outputs is None else 3 + 2 * self.outputs // ((d + 1) * (d + 2))


@dataclass(frozen=True)
class NetworkFit:
    network: MixtureNetwork
    style: Style
    floors: Array  # of the variance-stabilising transform of the summaries
    adjustment: Adjustment
    history: History

    @torch.no_grad()
    def given(self, s: Array) -> Conditionals:
        """q(· | sᵢ) in closed form, for each row."""
        s = VarianceStabiliser.log(self.floors).forward(s)
        x = self.adjustment.inputs(s)
        raw, warp = self.network.outputs(on_device(x))
        logits, means, log_diagonal, bands = split_outputs(raw.cpu().double(), self.network.d)
        diagonals = [log_diagonal.clamp(-LOG_LIMIT, LOG_LIMIT).exp().expand_as(means), *bands]
        factors = sum(torch.diag_embed(b.permute(2, 1, 0), i) for i, b in enumerate(diagonals))
        origin, unit = self.adjustment.predict(s), self.adjustment.u_scale
        centre, log_scale, skew, log_tail = (
            [array(part).T.astype(float) for part in warp] if warp else np.zeros((4, *origin.shape))
        )
        # The mixture absorbs the adjustment's whitening, and the warp its shift and scale.
        return Conditionals(
            Warp(origin + unit * centre, unit * np.exp(log_scale), skew, np.exp(log_tail)),
            logits.softmax(0).T.numpy(),
            means.permute(2, 1, 0).numpy() @ np.linalg.inv(self.adjustment.factor).T,
            np.asarray(factors) @ self.adjustment.factor,
        )


def fit_network(
    sample: Sample,
    style: Style,
    settings: NetworkSettings,
    seed: int,
    runtime: Runtime,
    name: str,
) -> NetworkFit:
    rows, validation = np.flatnonzero(sample.training), np.flatnonzero(sample.validation)
    some = rows[: SAMPLE_VALUES // sample.s.shape[1]]
    floors = np.zeros(sample.s.shape[1])
    if style.logs:
        floors = VarianceStabiliser.fit(sample.s[some]).floor
    sample = replace(sample, s=VarianceStabiliser.log(floors).forward(sample.s))
    s, u = sample.s[some], sample.u[some]
    # A warp transforms each parameter on its own, so the parameters cannot be mixed before it.
    adjustment = (
        Adjustment.fit(s, u, decorrelate=not style.warped)
        if style.adjusted
        else Adjustment.standardising(s, u)
    )
    x, z = adjustment.inputs(sample.s), adjustment.targets(sample.s, sample.u)
    components = min(settings.components, style.most_components(z.shape[1]))
    layers = settings.layers + style.extra_layers
    settings = settings.model_copy(update={"components": components, "layers": layers})
    with reproducible(seed):
        network = MixtureNetwork(x.shape[1], z.shape[1], settings, style.warped)
        sparse = [next(network.parameters())] if style.sparse else []
        objective = objective_for(network, (x, z), sparse)
        history = train(objective, rows, validation, settings, seed, runtime, name)
    return NetworkFit(network, style, floors, adjustment, history)
