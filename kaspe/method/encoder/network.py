"""Learned statistics of sets of items: a small network on each item, and a mean (a deep set).

They are trained for the posterior, by the loss −log q(θ | features) of a mixture density network.
That network also sees the fixed statistics, so the items need only add what those lack.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from kaspe.networks.mixture_density import Dense, MixtureNetwork
from kaspe.settings import NetworkSettings

ITEM_WIDTH, POOLED, WIDTH = 32, 16, 64


class Network(nn.Module):
    def __init__(self, fixed: int, item_features: list[int], features: int, d: int) -> None:
        super().__init__()
        self.first = nn.ModuleList(Dense(size, ITEM_WIDTH, 2) for size in item_features)
        self.second = nn.ModuleList(Dense(ITEM_WIDTH, POOLED, 2) for _ in item_features)
        inputs = fixed + POOLED * len(item_features)
        self.hidden = nn.ModuleList([Dense(inputs, WIDTH), Dense(WIDTH, WIDTH)])
        self.last = Dense(WIDTH + inputs, features)
        self.head = MixtureNetwork(
            features, d, NetworkSettings(components=3, layers=1), warped=True
        )

    def encode(self, fixed: Tensor, *sets: Tensor) -> tuple[Tensor, Tensor]:
        """The features, and the means over the items. A set's last feature marks who is present."""
        pooled = [fixed[:, :0].T]
        for items, first, second in zip(sets, self.first, self.second, strict=True):
            n, count, _ = items.shape
            x = items.flatten(0, 1).float().T
            each = silu(second(silu(first(x[:-1])))) * x[-1]
            # A mean over many items varies little, and the next layer would be slow to see it.
            pooled.append(each.view(-1, n, count).sum(2) / count**0.75)
        inputs = hidden = torch.cat([fixed.T, *pooled])
        for layer in self.hidden:
            hidden = silu(layer(hidden))
        return self.last(torch.cat([hidden, inputs])).T, torch.cat(pooled).T

    def forward(self, *data: Tensor) -> Tensor:
        """The loss of each simulation, whose standardised θ comes last."""
        return self.head(self.encode(*data[:-1])[0], data[-1])
