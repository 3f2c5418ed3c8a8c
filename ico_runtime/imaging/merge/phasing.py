"""Finds the density whose intensity is the merged one.

Without odd orders F is real, so its phases are signs. Alternating projections, between the measured magnitudes and the
basis, try many choices of them. Fisher scoring then takes the best few to the nearest maximum of the Poisson posterior.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...fitting.line_search import minimise_by_backtracking
from .. import poisson
from .density import Basis, Density
from .merging import Merged
from .rings import RING_STEP, envelope, ring_radii
from .zone import bin_directions

_MERGED_BLUR = 0.01  # of the mean over a fringe; errors of orientation fill the dark fringes by about as much
_SMOOTHING = 0.06  # in qR across a ring, for the magnitudes
_UNCERTAIN_RINGS = 10  # the outermost ones, whose signs are still open
_GUESSES = 12  # at those signs
_ALTERNATIONS = 14  # between the signs and the weights; the signs then no longer change
_POLISHED = 3  # of the best distinct choices of signs
_POLISHING_STEPS = 8  # of Fisher scoring; the next round goes on from there
_STEP_FRACTIONS = (1, 0.4, 0.1)  # tried in turn until a step lowers the cost
_BLUR_FACTOR = 1.06  # by which a round may change the blur
_MOST_RING_BLUR = 0.07  # in qR; more would wash out the fringes
_LEAST_SCALE = 0.02  # so that a harmonic that has died can come back
_ODD_GUESS = 0.3  # of the prior; at 0 the likelihood has no gradient towards either hand


class Solution(NamedTuple):
    density: Density
    cost: float  # the deviance, plus that of the prior
    covariance: np.ndarray  # of the flattened weights


@lru_cache(maxsize=128)
def _smoothing(ring: int) -> np.ndarray:
    directions = bin_directions()
    width = _SMOOTHING / (RING_STEP * max(ring, 1))
    return np.exp((directions @ directions.T - 1) / width**2).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Problem:
    """The phase problem for some merged data. Its unknowns are whitened weights, with a standard normal prior."""

    basis: Basis
    merged: Merged
    scales: np.ndarray
    blur: float
    model_error: float  # relative; the systematic error of a ring
    mean: np.ndarray  # of the weights, before any data

    @property
    def rings(self) -> int:
        return len(self.merged.photons)

    @cached_property
    def _colouring(self) -> np.ndarray:
        return self.basis.colouring(self.scales, RING_STEP * self.rings)

    @cached_property
    def _discounts(self) -> np.ndarray:
        return poisson.discount(self.merged.photons.sum(axis=1, keepdims=True), self.model_error)

    @cached_property
    def _means(self) -> np.ndarray:
        """The measured intensity of each ring, or its error where that is larger."""
        photons, exposures, backgrounds = (values.sum(axis=1) for values in self.merged)
        is_seen = exposures > 1e-6 * exposures.max()
        means = np.maximum(photons - backgrounds, np.sqrt(np.maximum(photons, 1e-6)))[is_seen] / exposures[is_seen]
        return np.interp(np.arange(self.rings), np.flatnonzero(is_seen), means)

    @cached_property
    def _offsets(self) -> np.ndarray:
        """The photons that the model need not explain."""
        floors = _MERGED_BLUR * np.minimum(envelope(self._means), 3 * self._means)
        return self.merged.backgrounds + floors[:, None] * self.merged.exposures + poisson.TINY

    def _coloured(self, transforms: np.ndarray) -> np.ndarray:
        return (transforms[..., None, :] @ self._colouring)[..., 0, :]

    @cached_property
    def _at_nodes(self) -> np.ndarray:
        return self._coloured(self.basis.at_nodes(self.rings, self.blur))

    @cached_property
    def _at_rings(self) -> np.ndarray:
        return self._coloured(self.basis.at_nodes(self.rings, 0.0)[:, 0])

    @staticmethod
    def _gathered(transforms: np.ndarray, couplings: np.ndarray) -> np.ndarray:
        """Assemble the information matrix of the unknowns, from that of the spectrum's values at each ring's nodes."""
        rings, nodes, harmonics, shells = transforms.shape
        halves = np.einsum(
            "rnhmg,rmgj->rnhgj", couplings.reshape(rings, nodes, harmonics, nodes, harmonics), transforms
        )
        left = transforms.reshape(-1, harmonics, shells).transpose(1, 2, 0)
        whole = left @ halves.reshape(rings * nodes, harmonics, -1).swapaxes(0, 1)
        return whole.reshape(harmonics * shells, -1) + np.eye(harmonics * shells)

    def weights_of(self, unknowns: np.ndarray) -> np.ndarray:
        return self.mean + np.einsum("hkj,hj->hk", self._colouring, unknowns)

    @cached_property
    def _mean_at_nodes(self) -> np.ndarray:
        return np.einsum("rnhk,hk->rnh", self.basis.at_nodes(self.rings, self.blur), self.mean)

    @cached_property
    def _mean_at_rings(self) -> np.ndarray:
        return np.einsum("rhk,hk->rh", self.basis.at_nodes(self.rings, 0.0)[:, 0], self.mean)

    # ---- The signs ----

    @cached_property
    def _magnitudes(self) -> np.ndarray:
        signals, exposures = self.merged.photons - self._offsets, self.merged.exposures
        smoothed = np.array([[signals[ring], exposures[ring]] @ _smoothing(ring) for ring in range(self.rings)])
        return np.sqrt(np.maximum(smoothed[:, 0], 0) / (smoothed[:, 1] + 1e-9 * exposures.max()))

    @cached_property
    def _precisions(self) -> np.ndarray:
        """The inverse variance of each magnitude."""
        signals = self.merged.exposures * self._means[:, None]
        return 4 * self._discounts * self.merged.exposures * signals / (signals + self._offsets)

    def _information(self, rings: slice) -> np.ndarray:
        couplings = (self.basis.harmonics * self._precisions[rings, None]) @ self.basis.harmonics.T
        return self._gathered(self._at_rings[rings, None], couplings)

    @cached_property
    def _factor(self) -> tuple[np.ndarray, bool]:
        return linalg.cho_factor(self._information(slice(None)))

    def _amplitudes(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the amplitudes of these unknowns, by candidate, ring and bin."""
        spectra = (self._at_rings.swapaxes(0, 1) @ unknowns.transpose(1, 2, 0)).transpose(2, 1, 0) + self._mean_at_rings
        return np.ascontiguousarray(spectra, np.float32) @ self.basis.harmonics.astype(np.float32)

    def projected(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the unknowns that come closest to the measured magnitudes with these amplitudes' signs."""
        signed = np.copysign((self._precisions * self._magnitudes).astype(np.float32), amplitudes, dtype=np.float32)
        overlaps = (signed @ self.basis.harmonics.T.astype(np.float32)).astype(float)
        overlaps -= (self._precisions * (self._mean_at_rings @ self.basis.harmonics)) @ self.basis.harmonics.T
        scores = (overlaps.transpose(2, 0, 1) @ self._at_rings.swapaxes(0, 1)).swapaxes(0, 1)
        return linalg.cho_solve(self._factor, scores.reshape(len(scores), -1).T).T.reshape(scores.shape)

    @property
    def _certain_rings(self) -> int:
        return max(self.rings - _UNCERTAIN_RINGS, self.rings // 2)

    def sign_flips(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return these amplitudes as they are, and with their signs flipped beyond each dark or uncertain ring."""
        levels = self._means / envelope(self._means)
        dark = [ring for ring in range(1, self.rings - 1) if levels[ring] < min(levels[ring - 1], levels[ring + 1], 1)]
        starts = sorted({*dark, *range(self._certain_rings, self.rings, 2), self.rings})
        return np.array([amplitudes * np.where(np.arange(self.rings) < start, 1, -1)[:, None] for start in starts])

    def _candidates(self, amplitudes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the sign flips of these amplitudes, and random guesses at the outer rings."""
        known = self.projected(amplitudes[None])
        precision_root = linalg.cholesky(self._information(slice(self._certain_rings)))
        draws = linalg.solve_triangular(precision_root, rng.normal(size=(known.size, _GUESSES))).T
        return np.concatenate(
            [self.sign_flips(amplitudes), self._amplitudes(known + draws.reshape(-1, *known.shape[1:]))]
        )

    def best_signs(self, amplitudes: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        """Return the unknowns of the best few distinct choices of signs, starting from Re F by ring and bin."""
        tried = self._candidates(amplitudes, rng)
        for _ in range(_ALTERNATIONS):
            unknowns = self.projected(tried)
            tried = self._amplitudes(unknowns)
        costs = (self._precisions * (abs(tried) - self._magnitudes) ** 2).sum(axis=(1, 2)) + (unknowns**2).sum(
            axis=(1, 2)
        )
        order = np.argsort(costs)
        is_distinct = np.diff(costs[order], prepend=-np.inf) > 1 + 0.003 * costs[order]
        return list(unknowns[order[is_distinct][:_POLISHED]])

    # ---- The likelihood ----

    def _predicted(self, unknowns: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, float]:
        """Return F's parts by ring, node and bin, the expected photons, and the cost."""
        parts = self.basis.parts(np.einsum("rnhk,hk->rnh", self._at_nodes, unknowns) + self._mean_at_nodes)
        expected = self.merged.exposures * np.sum(np.square(parts), axis=0).mean(axis=1) + self._offsets
        deviance = (self._discounts * poisson.deviances(self.merged.photons, expected)).sum()
        return parts, expected, float(deviance + (unknowns**2).sum())

    def _information_and_score(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts, expected, _ = self._predicted(unknowns)
        weights = np.sqrt(self._discounts / expected)
        parts_by_harmonic = np.stack([parts[l % 2] for l in self.basis.orders], axis=2)
        jacobian = parts_by_harmonic * self.basis.harmonics * (self.merged.exposures * weights)[:, None, None]
        jacobian = jacobian.reshape(self.rings, -1, expected.shape[1])
        by_node = (jacobian @ ((self.merged.photons - expected) * weights)[..., None]).reshape(self._at_nodes.shape[:3])
        score = np.einsum("rnh,rnhk->hk", by_node, self._at_nodes) - unknowns
        return self._gathered(self._at_nodes, jacobian @ jacobian.swapaxes(1, 2)), score

    def _trials(self, unknowns: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        information, score = self._information_and_score(unknowns)
        step = linalg.cho_solve(linalg.cho_factor(information), score.ravel()).reshape(score.shape)
        for fraction in _STEP_FRACTIONS:
            moved = unknowns + fraction * step
            yield self._predicted(moved)[2], moved

    def polished(self, unknowns: np.ndarray, most_steps: int = _POLISHING_STEPS) -> tuple[float, np.ndarray]:
        """Step towards the nearest maximum of the posterior, and return the cost and the unknowns that are reached."""
        return minimise_by_backtracking(
            self._predicted(unknowns)[2], unknowns, self._trials, most_steps, poisson.CLOSE_ENOUGH
        )[:2]

    def solution(self, unknowns: np.ndarray, least_blur: float) -> Solution:
        """Build the solution, and update the prior's scales and the blur by one step of empirical Bayes."""
        covariance = np.linalg.inv(self._information_and_score(unknowns)[0])
        # MacKay's rule: the mean square of those unknowns that the data determine should be 1.
        determined = (1 - np.diag(covariance)).reshape(unknowns.shape).sum(axis=1)
        factors = np.sqrt(((unknowns**2).sum(axis=1) + 1) / (determined + 1)).clip(0.7, 1.5)
        scales = np.maximum(self.scales * factors, _LEAST_SCALE)
        blurs = [
            float(np.clip(self.blur * factor, least_blur, max(_MOST_RING_BLUR, least_blur)))
            for factor in (_BLUR_FACTOR, 1 / _BLUR_FACTOR)
        ]
        costs = {blur: replace(self, blur=blur).polished(unknowns, 1)[0] for blur in blurs}
        costs[self.blur] = self.polished(unknowns, 1)[0]
        blur = min(costs, key=costs.__getitem__)
        colouring = linalg.block_diag(*self._colouring)
        density = Density(self.weights_of(unknowns), scales, blur)
        return Solution(density, costs[self.blur], colouring @ covariance @ colouring.T)


def phased(problem: Problem, amplitudes: np.ndarray, least_blur: float, rng: np.random.Generator) -> Solution:
    """Solve the phase problem from the signs of `amplitudes`, by ring and bin. The total density is made positive."""
    _, unknowns = min(map(problem.polished, problem.best_signs(amplitudes, rng)), key=lambda found: found[0])
    return _positive(problem.basis, problem.solution(unknowns, least_blur))


def _positive(basis: Basis, solution: Solution) -> Solution:
    total = basis.spectrum(solution.density, ring_radii(1))[0, 0]
    weights = np.copysign(1, total) * solution.density.weights
    return solution._replace(density=solution.density._replace(weights=weights))


def with_odd_orders(problem: Problem, even: Density, least_blur: float, rng: np.random.Generator) -> Solution:
    """Add the odd orders to an even solution. Both hands have the same intensity, so the hand is random."""
    basis = replace(problem.basis, has_odd_orders=True)
    added = len(basis.keys) - len(even.scales)
    scales = np.append(even.scales, np.full(added, even.scales[1:].mean()))
    chiral = replace(problem, basis=basis, scales=scales, mean=np.pad(problem.mean, [(0, added), (0, 0)]))
    (amplitudes,) = problem.basis.parts(problem.basis.spectrum(even, ring_radii(problem.rings)))
    tried = []
    for known in problem.projected(problem.sign_flips(amplitudes)):
        guess = _ODD_GUESS * rng.normal(size=(added, known.shape[1]))
        tried.append(chiral.polished(np.vstack([known, guess]), 2 * _POLISHING_STEPS))
    _, unknowns = chiral.polished(min(tried, key=lambda found: found[0])[1], 4 * _POLISHING_STEPS)
    return _positive(basis, chiral.solution(unknowns, least_blur))
