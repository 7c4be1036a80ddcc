"""A mixture of Student-t laws, which stands in for a posterior wherever draws must be proposed.

    q(u) = sum over c of share[c] t(u | centre[c], root[c] root[c]', freedom[c])

It can be drawn from and evaluated exactly, and enough components follow any shape: skew, curved, or
with several modes. ``refitted`` moves it towards weighted points by expectation-maximisation. Each
point is shared among the components in proportion to their densities there, and each component
then takes the mean and the covariance of its share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.core.lazy import special

_FREEDOM = 12.0
# Tails this heavy are wider than those of any posterior of ours, so the weights stay bounded.
_HEAVY = 3.0


class Mixture(NamedTuple):
    """Each array has the components on its first axis. A root is a lower Cholesky factor."""

    shares: Floats
    centres: Floats
    roots: Floats
    freedoms: Floats

    @classmethod
    def of(cls, shares: Floats, centres: Floats, covariances: Floats) -> "Mixture":
        roots = np.asarray(np.linalg.cholesky(covariances), dtype=float)
        return cls(shares / shares.sum(), centres, roots, np.full(len(shares), _FREEDOM))

    @classmethod
    def around(cls, points: Floats, count: int, rng: np.random.Generator) -> "Mixture":
        """``count`` components that are fitted to points of equal weight."""
        covariance = np.atleast_2d(np.cov(points.T)) + 1e-12 * np.eye(points.shape[1])
        centres = points[rng.choice(len(points), count)]
        start = cls.of(np.ones(count), centres, np.tile(covariance, (count, 1, 1)))
        return start.refitted(points, np.ones(len(points)), 3 if count == 1 else 12)

    @classmethod
    def joined(cls, parts: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        pairs = zip(parts, np.divide(shares, sum(shares)), strict=True)
        scaled = [part._replace(shares=share * part.shares) for part, share in pairs]
        return cls(*map(np.concatenate, zip(*scaled, strict=True)))

    @property
    def widened(self) -> "Mixture":
        return self._replace(roots=1.2 * self.roots, freedoms=np.full(len(self.shares), _HEAVY))

    @property
    def covariances(self) -> Floats:
        return np.asarray(self.roots @ self.roots.swapaxes(1, 2))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        noise, freedom = rng.standard_normal((count, self.centres.shape[1])), self.freedoms[chosen]
        noise *= np.sqrt(freedom / rng.chisquare(freedom))[:, None]
        for component, root in enumerate(self.roots):
            noise[chosen == component] = noise[chosen == component] @ root.T
        return np.asarray(self.centres[chosen] + noise)

    def log_density(self, points: Floats) -> Floats:
        parts = self.log_parts(points)[0]
        peak = parts.max(axis=0)
        return np.asarray(peak + np.log(np.exp(parts - peak).sum(axis=0)))

    def log_parts(self, points: Floats) -> tuple[Floats, Floats]:
        """Each component's log share and density, and squared distance: (components, points)."""
        size, freedom = points.shape[1], self.freedoms[:, None]
        pairs = zip(self.centres, np.linalg.inv(self.roots), strict=True)
        whitened = (inverse @ (points - centre).T for centre, inverse in pairs)
        distance = np.array([np.einsum("ij,ij->j", each, each) for each in whitened])
        scale = np.log(self.shares) - np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        constant = special.gammaln((freedom + size) / 2) - special.gammaln(freedom / 2)
        constant += scale[:, None] - size / 2 * np.log(np.pi * freedom)
        return constant - (freedom + size) / 2 * np.log1p(distance / freedom), distance

    def refitted(self, points: Floats, weights: Floats, steps: int) -> "Mixture":
        """A component that few points speak for stays near what it was, and keeps a small share."""
        size, mixture = points.shape[1], self
        weights = weights * weights.sum() / (weights**2).sum()
        for _ in range(steps):
            parts, distance = mixture.log_parts(points)
            owned = special.softmax(parts, axis=0) * weights
            pull = owned * (_FREEDOM + size) / (_FREEDOM + distance)
            # One point with a great weight is still only one point.
            counts = owned.sum(axis=1) ** 2 / ((owned**2).sum(axis=1) + 1e-100)
            counts = np.minimum(counts, owned.sum(axis=1) * len(points) / weights.sum())
            trust = (counts / (counts + 2 * size))[:, None]
            means = pull @ points / (pull.sum(axis=1, keepdims=True) + 1e-100)
            centres = trust * means + (1 - trust) * self.centres
            spreads = np.array(
                [
                    (own * (points - centre).T) @ (points - centre) / (total + 1e-100)
                    for own, total, centre in zip(pull, owned.sum(axis=1), centres, strict=True)
                ]
            )
            covariances = trust[:, None] * spreads + (1 - trust[:, None]) * self.covariances
            mixture = Mixture.of(owned.sum(axis=1) + 0.003 * weights.sum(), centres, covariances)
        return mixture
