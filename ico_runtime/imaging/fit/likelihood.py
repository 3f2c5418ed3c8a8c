"""The Poisson likelihood of one frame: the photons that a model predicts in its bins, and their Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...core import geometry
from ...fitting.parameters import Parameters
from ...models.base import Model, approximate_gradient, require_q_in_range, squared, unchecked_intensity
from ...models.rules.derivatives import ShapeDerivatives
from .. import poisson
from ..orient.alignment import rotation_derivatives, shift_derivatives, stretch_derivatives, stretch_matrix
from ..orient.sizing import Resizing
from ..prepare.bins import Bins, rule

_BLUR_STEP = 1e-3  # for a difference; the pattern is linear in the blur over far more
MOST_BLUR = 6.0  # times a pixel's own variance; a fit must not wash out the fringes to hide a misfit
_MOST_STRETCH = 0.12  # an elongation of 27%
# The longest steps over which a pattern still changes roughly in proportion.
_LONGEST_ROTATION = 0.15  # radians
_LONGEST_CHANGE = 0.25  # of a parameter's scale
_LONGEST_SHIFT = 0.1  # of one over the extent
_LONGEST_STRETCH = 0.03  # it moves the third fringe by about as much as the longest shift does


class State(NamedTuple):
    values: np.ndarray  # of the model's parameters
    matrix: np.ndarray  # takes q from the beam's axes to the model's
    shift: np.ndarray  # the q at which the beam arrives
    blur: float  # 1 for the mean over a pixel and 0 for its centre; the variance grows in proportion
    scale: float
    background: np.ndarray  # the weight of each shape
    stretch: np.ndarray = np.zeros(2)  # along x against y, and along one diagonal against the other


class Freedom(NamedTuple):
    rotation: bool
    shift: bool
    blur: bool
    stretch: bool = False


class Point(NamedTuple):
    """A state, with what it predicts."""

    state: State
    model: Model
    q: np.ndarray  # the nodes, in the model's axes
    signal: np.ndarray  # at a scale of 1
    expected: np.ndarray  # with the background and the noise's variance
    deviance: float
    gradients: np.ndarray | None  # half that of the intensity, shape (3, nodes), if it came with the signal


def _with_gradients(model: Model, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the intensity, and half its gradient."""
    amplitude, gradient = approximate_gradient(model, q)
    return squared(amplitude), np.multiply(gradient.T, amplitude.conj(), order="C").real


@dataclass(frozen=True, eq=False)
class Likelihood:
    """One frame's likelihood.

    The unknowns are, in order: the parameters, a small rotation, the beam's shift, the blur, the stretch, the scale and
    the backgrounds.
    """

    build: Callable[..., Model]
    parameters: Parameters
    freedom: Freedom
    bins: Bins
    order: int  # of the rule that averages over a bin
    pixel_width: float
    floor: np.ndarray | float = 0.0  # photons added to each bin's expectation

    @cached_property
    def counts(self) -> np.ndarray:
        """The counts plus the variance of the read noise, which then have the mean and variance of Poisson counts."""
        return self.bins.counts + self.bins.noise

    @cached_property
    def parts(self) -> dict[str, slice]:
        """The slice of each kind of unknown."""
        rotation, shift, blur, stretch = self.freedom
        lengths = [
            len(self.parameters.names),
            3 * rotation,
            2 * shift,
            int(blur),
            2 * stretch,
            1,
            len(self.bins.backgrounds),
        ]
        ends = np.cumsum(lengths).tolist()
        names = ("values", "rotation", "shift", "blur", "stretch", "scale", "background")
        return {name: slice(end - length, end) for name, length, end in zip(names, lengths, ends)}

    @cached_property
    def _nodes(self) -> Callable[[float], np.ndarray]:
        """The quadrature nodes as a cached function of the blur, which most steps leave unchanged."""
        bins, order, variance = self.bins, self.order, self.pixel_width**2 / 12
        return lru_cache(maxsize=2)(lambda blur: bins.nodes(order, blur * variance).T)

    def _q(self, state: State) -> np.ndarray:
        """Return the nodes in the model's axes. One matrix product shifts, stretches and rotates them."""
        matrix = np.empty((4, 3))
        matrix[:3] = stretch_matrix(state.stretch) @ state.matrix if self.freedom.stretch else state.matrix
        matrix[3] = -state.shift @ matrix[:2]
        return self._nodes(state.blur) @ matrix

    def _signal(self, model: Model, q: np.ndarray) -> np.ndarray:
        return self._in_bins(unchecked_intensity(model, q))

    def _in_bins(self, by_node: np.ndarray) -> np.ndarray:
        """Sum values at the nodes, along the last axis, to values in the bins."""
        return rule(self.order)[2] @ by_node.reshape(*by_node.shape[:-1], -1, len(self.bins)) * self.bins.weights

    @cached_property
    def _largest_q(self) -> float:
        return float(self.bins.magnitudes.max())

    def _model(self, values: np.ndarray) -> Model:
        return self.build(**self.parameters.named(values))

    @cached_property
    def _offset(self) -> np.ndarray:
        return self.bins.noise + self.floor + poisson.TINY

    def _point(
        self, state: State, model: Model, q: np.ndarray, signal: np.ndarray, gradients: np.ndarray | None = None
    ) -> Point:
        expected = state.scale * signal + state.background @ self.bins.backgrounds + self._offset
        deviance = float(poisson.deviances(self.counts, expected).sum())
        return Point(state, model, q, signal, expected, deviance, gradients)

    def _model_and_q(self, state: State) -> tuple[Model, np.ndarray]:
        model = self._model(state.values)
        require_q_in_range(model, self._largest_q)
        return model, self._q(state)

    def at(self, state: State) -> Point:
        model, q = self._model_and_q(state)
        return self._point(state, model, q, self._signal(model, q))

    def start_at(self, state: State) -> Point:
        """Evaluate a state as `at` does, together with the gradients that its Jacobian will need."""
        model, q = self._model_and_q(state)
        intensity, gradients = _with_gradients(model, q)
        return self._point(state, model, q, self._in_bins(intensity), gradients)

    def reoriented(self, point: Point, matrix: np.ndarray) -> Point:
        """Evaluate a point in another orientation, without building the model again."""
        state = point.state._replace(matrix=matrix)
        q = self._q(state)
        return self._point(state, point.model, q, self._signal(point.model, q))

    def again(self, point: Point) -> Point:
        """Evaluate a point of the same bins with another floor, scale or background."""
        return self._point(point.state, point.model, point.q, point.signal, point.gradients)

    def balanced(self, point: Point) -> Point:
        """Fit a point's scale and background to the counts."""
        shapes = np.vstack([point.signal / (point.signal.max() or 1), self.bins.backgrounds])
        scale, *background = poisson.mixture_weights(self.counts, shapes, self.bins.noise + self.floor)
        state = point.state._replace(scale=scale / (point.signal.max() or 1), background=np.array(background))
        return self.again(point._replace(state=state))

    def floored(self, point: Point, fraction: float) -> "Likelihood":
        """Add a fraction of the signal's mean at each |q|. Dark fringes would otherwise trap the fit."""
        rings = (4 * point.model.extent * self.bins.magnitudes).astype(int)
        means = np.bincount(rings, point.signal)[rings] / np.bincount(rings, self.bins.weights)[rings]
        return replace(self, floor=fraction * point.state.scale * means * self.bins.weights)

    def _parameter_derivatives(self, point: Point, indices: list[int]) -> dict[int, np.ndarray]:
        """Differentiate the signal: analytically for a generated particle, if enough parameters repay that."""
        steps = {index: self.parameters.nearby_model(self.build, point.state.values, index) for index in indices}
        nearby = {index: step for index, step in steps.items() if step}
        found = {index: np.zeros(len(self.bins)) for index in indices}
        if of_shape := ShapeDerivatives.of(point.model, len(nearby)):
            changes = {index: of_shape.changes_in(model) for index, (model, _) in nearby.items()}
            known = {index: change for index, change in changes.items() if change is not None}
            if of_shape.cost_less_than(len(known)):
                by_shape = self._in_bins(of_shape.intensities(point.q)[:, 1:].T)
                for index, change in known.items():
                    _, step = nearby.pop(index)
                    found[index] = change / step @ by_shape
        for index, (model, step) in nearby.items():
            found[index] = (self._signal(model, point.q) - point.signal) / step
        return found

    def _gradients(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Return the signal's derivatives by q in the beam's axes, of shape (3, bins), and by the log of the size."""
        by_node = _with_gradients(point.model, point.q)[1] if point.gradients is None else point.gradients
        outwards = by_node[0] * point.q[:, 0] + by_node[1] * point.q[:, 1] + by_node[2] * point.q[:, 2]
        # A model that is s times as large has the intensity s⁶·I(s·q).
        return 2 * point.state.matrix @ self._in_bins(by_node), 6 * point.signal + 2 * self._in_bins(outwards)

    def jacobian(self, point: Point) -> np.ndarray:
        """Compute the Jacobian of the expected counts, of shape (unknowns, bins)."""
        state, freedom, rows = point.state, self.freedom, []
        size_name = self.build.name if isinstance(self.build, Resizing) else None
        if size_name or freedom.rotation or freedom.shift or freedom.stretch:
            gradient, by_size = self._gradients(point)
        names = self.parameters.names
        by_index = self._parameter_derivatives(point, [index for index, name in enumerate(names) if name != size_name])
        for index, name in enumerate(names):
            rows.append(by_size / state.values[index] if name == size_name else by_index[index])
        stretch, centred = stretch_matrix(state.stretch), self.bins.centres - np.append(state.shift, 0)[:, None]
        if freedom.rotation:
            rows += rotation_derivatives(stretch @ centred if freedom.stretch else centred, gradient)
        if freedom.shift:
            rows += list(shift_derivatives(gradient, state.stretch))
        if freedom.blur:
            blurred = self._q(state._replace(blur=state.blur + _BLUR_STEP))
            rows.append((self._signal(point.model, blurred) - point.signal) / _BLUR_STEP)
        if freedom.stretch:
            rows += stretch_derivatives(centred, gradient, state.stretch)
        return np.vstack([*(state.scale * row for row in rows), point.signal, self.bins.backgrounds])

    def step_bounds(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Return the longest step down and up, for each unknown."""
        state, parameters, parts = point.state, self.parameters, self.parts
        low, high = np.empty((2, parts["background"].stop))
        change = _LONGEST_CHANGE * np.maximum(parameters.scales, abs(state.values))
        shift = _LONGEST_SHIFT / (point.model.extent or 1)
        stretch = state.stretch[: 2 * self.freedom.stretch]
        less, more = np.minimum(np.maximum(_MOST_STRETCH + np.outer([1, -1], stretch), 0), _LONGEST_STRETCH)
        for name, down, up in [
            (
                "values",
                np.minimum(change, state.values - parameters.low),
                np.minimum(change, parameters.high - state.values),
            ),
            ("rotation", _LONGEST_ROTATION, _LONGEST_ROTATION),
            ("shift", shift, shift),
            ("blur", state.blur, MOST_BLUR - state.blur),
            ("stretch", less, more),
            ("scale", 0.9 * state.scale, np.inf),
            ("background", state.background, np.inf),
        ]:
            low[parts[name]], high[parts[name]] = -down, up  # type: ignore[operator]
        return low, high

    def moved(self, state: State, step: np.ndarray) -> State:
        by_kind = {name: step[part] for name, part in self.parts.items()}
        rotation = geometry.rotation_matrix(by_kind["rotation"]) if self.freedom.rotation else np.eye(3)
        return State(
            self.parameters.within_bounds(state.values + by_kind["values"]),
            rotation @ state.matrix,
            state.shift + by_kind["shift"] if self.freedom.shift else state.shift,
            max(state.blur + by_kind["blur"].sum(), 0),
            state.scale + by_kind["scale"][0],
            np.maximum(state.background + by_kind["background"], 0),
            state.stretch + by_kind["stretch"] if self.freedom.stretch else state.stretch,
        )
