"""The mixture density network (Bishop, 1994): a Gaussian mixture whose parameters depend on x.

    q(z | x) = Σₗ αₗ(x) N(z; μₗ(x), (Uₗ(x)ᵀ Uₗ(x))⁻¹),    U upper triangular

α is a softmax, μ is free, and U has an exponential diagonal: L(d+1)(d+2)/2 outputs.
Inside, tensors hold the batch on their *last* axis. The other axes are short, and elementwise
work is several times faster along a long, contiguous one.
"""

import math
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from kaspe.arrays import Array
from kaspe.networks.layers import restored, weights_of
from kaspe.settings import NetworkSettings

LOG_LIMIT = 15.0  # of any scale; beyond it, single precision cannot resolve a component

Outputs = TypeVar("Outputs", Tensor, Array)


def split_outputs(outputs: Outputs, d: int) -> tuple[Outputs, Outputs, Outputs, list[Outputs]]:
    """(rows, L, batch) → logits, μ, log diag U, and the superdiagonals of U, if it has them.

    Bishop's isotropic components have a single row for the whole diagonal.
    """
    bands: list[Outputs] = []
    start = 1 + 2 * d
    while start < len(outputs):
        bands.append(outputs[start : start + d - 1 - len(bands)])
        start += len(bands[-1])
    return outputs[0], outputs[1 : 1 + d], outputs[1 + d : 1 + 2 * d], bands


class Dense(nn.Module):
    """An affine layer. The bias is the last column, so the optimiser preconditions it too."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(gain * torch.randn(outputs, inputs + 1) / math.sqrt(inputs + 1))

    def forward(self, x: Tensor) -> Tensor:
        """`x` has its features on the first axis."""
        return torch.addmm(self.weight[:, -1:], self.weight[:, :-1], x.flatten(1)).unflatten(
            1, x.shape[1:]
        )


class MixtureNetwork(nn.Module):
    """With `warped`, the network also predicts a sinh-arcsinh `Warp` of each coordinate."""

    def __init__(self, k: int, d: int, settings: NetworkSettings, warped: bool = False) -> None:
        super().__init__()
        self.d, self.components, self.warped = d, settings.components, warped
        self.settings = settings.model_dump_json()
        entries = {"full": d * (d + 1) // 2, "diagonal": d, "isotropic": 1}[settings.covariance]
        self.mixture_outputs = (1 + d + entries) * self.components
        widths = [k] + [settings.width] * settings.layers
        self.hidden = nn.ModuleList(map(Dense, widths, widths[1:]))
        self.head = Dense(settings.width, self.mixture_outputs + 4 * d * warped, gain=0.01)
        with torch.no_grad():  # components that start apart can find separate modes
            spread = torch.randn(d, self.components)
            biases = self.head.weight[: self.mixture_outputs, -1].view(-1, self.components)
            biases[1 : 1 + d] = 0.5 / math.sqrt(d) * (spread - spread.mean(1, keepdim=True))

    def record(self) -> dict[str, Any]:
        """For a file."""
        arrays = weights_of(self)
        return {"d": self.d, "warped": self.warped, "settings": self.settings, "arrays": arrays}

    @classmethod
    def restore(cls, record: dict[str, Any]) -> "MixtureNetwork":
        settings = NetworkSettings.model_validate_json(record["settings"])
        k = record["arrays"]["hidden.0.weight"].shape[1] - 1
        return restored(lambda: cls(k, record["d"], settings, record["warped"]), record["arrays"])

    def outputs(self, x: Tensor) -> tuple[Tensor, tuple[Tensor, ...] | None]:
        """The mixture's raw parameters, and the warp's centre, log scale, skew and log tail."""
        x = x.T
        for layer in self.hidden:
            x = functional.silu(layer(x))
        raw = self.head(x)
        mixture = raw[: self.mixture_outputs].view(-1, self.components, x.shape[1])
        if not self.warped:
            return mixture, None
        centre, log_scale, skew, tail = raw[self.mixture_outputs :].chunk(4)
        return mixture, (
            centre,
            log_scale.clamp(-LOG_LIMIT, LOG_LIMIT),
            skew.tanh(),
            tail.tanh() / 2,
        )

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        """The loss −log q(z | x), with one row a draw."""
        mixture, warp = self.outputs(x)
        z = z.T.contiguous()
        if warp is None:
            return -mixture_log_prob(mixture, z)
        centre, log_scale, skew, log_tail = warp
        scaled = (z - centre) / log_scale.exp()
        angle = (log_tail.exp() * scaled.asinh() - skew).clamp(-LOG_LIMIT, LOG_LIMIT)
        log_jacobian = angle.cosh().log() - (scaled**2).log1p() / 2 + log_tail - log_scale
        return -mixture_log_prob(mixture, angle.sinh()) - log_jacobian.sum(0)


def mixture_log_prob(outputs: Tensor, z: Tensor) -> Tensor:
    logits, means, log_diagonal, bands = split_outputs(outputs, len(z))
    log_diagonal, residual = log_diagonal.clamp(max=LOG_LIMIT), z[:, None] - means
    whitened = log_diagonal.exp() * residual  # U (z − μ), one diagonal of U at a time
    for offset, band in enumerate(bands, start=1):
        whitened[:-offset] += band * residual[offset:]
    terms = logits.log_softmax(0) + (log_diagonal - whitened**2 / 2).sum(0)
    return terms.logsumexp(0) - len(z) / 2 * math.log(2 * math.pi)
