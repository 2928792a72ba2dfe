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
PASSES, MESSAGE = 2, 8


class DeepSet(nn.Module):
    """The nodes of a network also pass messages along their ties."""

    def __init__(self, size: int, nodes: int) -> None:
        super().__init__()
        self.nodes, self.first = nodes, Dense(size - nodes, ITEM_WIDTH, 2)
        self.messages = nn.ModuleList(
            Dense(ITEM_WIDTH, MESSAGE) for _ in range(PASSES * bool(nodes))
        )
        self.updates = nn.ModuleList(
            Dense(ITEM_WIDTH + 3 * MESSAGE, ITEM_WIDTH) for _ in self.messages
        )
        self.last = Dense(ITEM_WIDTH, POOLED, 2)

    def forward(self, items: Tensor) -> Tensor:
        """(POOLED, n), from (n, items, features). The last feature marks who is present."""
        features, ties, is_present = items.float().split(
            [items.shape[2] - self.nodes - 1, self.nodes, 1], 2
        )
        each = silu(self.first(features.permute(2, 0, 1)))
        for message, update in zip(self.messages, self.updates, strict=True):
            sent = message(each).tanh()
            got = (sent.transpose(0, 1) @ ties.mT).transpose(0, 1) / self.nodes**0.5
            everyone = sent.mean(2, keepdim=True).expand_as(sent)
            each = each + silu(update(torch.cat([each, got, got * sent, everyone])))
        # A mean over many items varies little, and the next layer would be slow to see it.
        return (silu(self.last(each)) * is_present[..., 0]).sum(2) / items.shape[1] ** 0.75


class Network(nn.Module):
    """The first `kept` of the features are its first fixed inputs, as they are."""

    def __init__(
        self, fixed: int, sizes: list[int], nodes: list[int], features: int, kept: int, d: int
    ) -> None:
        super().__init__()
        self.kept = kept
        self.sets = nn.ModuleList(map(DeepSet, sizes, nodes))
        inputs = fixed + POOLED * len(sizes)
        self.hidden = nn.ModuleList([Dense(inputs, WIDTH), Dense(WIDTH, WIDTH)])
        self.last = Dense(WIDTH + inputs, features - kept)
        self.head = MixtureNetwork(
            features, d, NetworkSettings(components=3, layers=1), warped=True
        )

    def encode(self, fixed: Tensor, *sets: Tensor) -> Tensor:
        pooled = [each(x) for each, x in zip(self.sets, sets, strict=True)]
        inputs = hidden = torch.cat([fixed.T, *pooled])
        for layer in self.hidden:
            hidden = silu(layer(hidden))
        return torch.cat([inputs[: self.kept], self.last(torch.cat([hidden, inputs]))]).T

    def forward(self, *data: Tensor) -> Tensor:
        """The loss of each simulation, whose standardised θ comes last."""
        return self.head(self.encode(*data[:-1]), data[-1])
