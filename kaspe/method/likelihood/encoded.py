"""The likelihood of a data set's encoding: q(encoder(y) | θ), which is that of short data."""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.support import Support
from kaspe.method.encoder.encoder import Encoder
from kaspe.method.likelihood.joint import JointKind, JointLikelihood, fit_joint
from kaspe.method.likelihood.preprocessing import DataTransform, Features
from kaspe.method.simulate.table import Sample
from kaspe.runtime import Runtime

KIND = JointKind("the encoded data", components=3)
FEW = 4  # summaries. More get one component, whose residuals can be whitened


@dataclass(frozen=True)
class EncodedLikelihood:
    encoder: Encoder
    of_encoding: JointLikelihood
    projection: Array | None = None  # to the encoding that the likelihood is of, if that is another

    @property
    def name(self) -> str:
        return "learned statistics" if self.encoder.learned else "fixed statistics"

    def log_prob(self, u: Array, y: Array) -> Array:
        s = self.encoder(y)
        return self.of_encoding(u, s if self.projection is None else _affine(s) @ self.projection)

    __call__ = log_prob

    def with_encoder(self, other: Encoder, others: Array, own: Array) -> "EncodedLikelihood":
        """It reads the best linear prediction of its `own` encodings from the `others`."""
        return replace(self, encoder=other, projection=np.linalg.lstsq(_affine(others), own)[0])


def _affine(s: Array) -> Array:
    return np.column_stack([np.ones(len(s)), s])


def fit_encoded(
    encoder: Encoder, encoded: Sample, support: Support, steps: int, seed: int, runtime: Runtime
) -> EncodedLikelihood:
    features, plain = Features.of(encoded.u[:20_000], support), 0 * encoded.s[0]
    kind = KIND if encoded.s.shape[1] <= FEW else replace(KIND, components=1)
    transform = DataTransform(plain, plain, plain)
    return EncodedLikelihood(
        encoder, fit_joint(kind, encoded, features, transform, steps, seed, runtime)
    )
