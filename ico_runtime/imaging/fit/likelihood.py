"""The photons that a model predicts in a frame's bins, and how they change with each unknown."""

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
from ..orient.placement import shift_derivatives, stretch_derivatives, stretch_matrix, turn_derivatives
from ..orient.sizing import Resizing
from ..prepare.bins import Bins, rule

_BLUR_STEP = 1e-3  # for a difference; the pattern is linear in the blur over far more
MOST_BLUR = 6.0  # times a pixel's own variance; a fit must not wash out the fringes to hide a misfit
_MOST_STRETCH = 0.12  # an elongation of 27%
# The longest steps over which a pattern still changes roughly in proportion.
_LONGEST_TURN = 0.15  # radians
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
    turn: bool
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
    """The intensity, and half its gradient."""
    amplitude, gradient = approximate_gradient(model, q)
    return squared(amplitude), np.multiply(gradient.T, amplitude.conj(), order="C").real


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The unknowns, in order: the parameters, a small turn, the beam's shift, blur, stretch, scale and backgrounds."""

    build: Callable[..., Model]
    parameters: Parameters
    freedom: Freedom
    bins: Bins
    order: int  # of the rule that averages over a bin
    pixel_width: float
    floor: np.ndarray | float = 0.0  # photons added to each bin's expectation

    @cached_property
    def counts(self) -> np.ndarray:
        """With its variance added, a count with read noise has the mean and the variance of a Poisson count."""
        return self.bins.counts + self.bins.noise

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Where each kind of unknown lies."""
        turn, shift, blur, stretch = self.freedom
        lengths = [
            len(self.parameters.names),
            3 * turn,
            2 * shift,
            int(blur),
            2 * stretch,
            1,
            len(self.bins.backgrounds),
        ]
        ends = np.cumsum(lengths).tolist()
        names = ("values", "turn", "shift", "blur", "stretch", "scale", "background")
        return {name: slice(end - length, end) for name, length, end in zip(names, lengths, ends)}

    @cached_property
    def _nodes(self) -> Callable[[float], np.ndarray]:
        """By the blur, which most steps leave as it is."""
        bins, order, variance = self.bins, self.order, self.pixel_width**2 / 12
        return lru_cache(maxsize=2)(lambda blur: bins.nodes(order, blur * variance).T)

    def _q(self, state: State) -> np.ndarray:
        """The nodes in the model's axes. One product moves, stretches and turns them."""
        matrix = np.empty((4, 3))
        matrix[:3] = stretch_matrix(state.stretch) @ state.matrix if self.freedom.stretch else state.matrix
        matrix[3] = -state.shift @ matrix[:2]
        return self._nodes(state.blur) @ matrix

    def _signal(self, model: Model, q: np.ndarray) -> np.ndarray:
        return self._in_bins(unchecked_intensity(model, q))

    def _in_bins(self, by_node: np.ndarray) -> np.ndarray:
        """The nodes are along the last axis."""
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
        """As `at`, for a point whose Jacobian will be needed. One evaluation then serves both."""
        model, q = self._model_and_q(state)
        intensity, gradients = _with_gradients(model, q)
        return self._point(state, model, q, self._in_bins(intensity), gradients)

    def turned(self, point: Point, matrix: np.ndarray) -> Point:
        """In another orientation. The model is not built again."""
        state = point.state._replace(matrix=matrix)
        q = self._q(state)
        return self._point(state, point.model, q, self._signal(point.model, q))

    def again(self, point: Point) -> Point:
        """For a point of the same bins, with another floor, scale or background."""
        return self._point(point.state, point.model, point.q, point.signal, point.gradients)

    def balanced(self, point: Point) -> Point:
        """With a scale and a background that suit the counts."""
        shapes = np.vstack([point.signal / (point.signal.max() or 1), self.bins.backgrounds])
        scale, *background = poisson.shares(self.counts, shapes, self.bins.noise + self.floor)
        state = point.state._replace(scale=scale / (point.signal.max() or 1), background=np.array(background))
        return self.again(point._replace(state=state))

    def floored(self, point: Point, share: float) -> "Likelihood":
        """Dark fringes wall the likelihood in. This adds a share of the signal's mean at each |q|."""
        rings = (4 * point.model.extent * self.bins.magnitudes).astype(int)
        means = np.bincount(rings, point.signal)[rings] / np.bincount(rings, self.bins.weights)[rings]
        return replace(self, floor=share * point.state.scale * means * self.bins.weights)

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
        """Of the signal: by q in the beam's axes, shape (3, bins); and by the logarithm of the model's size."""
        by_node = _with_gradients(point.model, point.q)[1] if point.gradients is None else point.gradients
        outwards = by_node[0] * point.q[:, 0] + by_node[1] * point.q[:, 1] + by_node[2] * point.q[:, 2]
        # A model that is s times as large has the intensity s⁶·I(s·q).
        return 2 * point.state.matrix @ self._in_bins(by_node), 6 * point.signal + 2 * self._in_bins(outwards)

    def jacobian(self, point: Point) -> np.ndarray:
        """Of the expected counts, shape (unknowns, bins). Size, turn, shift and stretch only move q."""
        state, freedom, rows = point.state, self.freedom, []
        size_name = self.build.name if isinstance(self.build, Resizing) else None
        if size_name or freedom.turn or freedom.shift or freedom.stretch:
            gradient, by_size = self._gradients(point)
        names = self.parameters.names
        by_index = self._parameter_derivatives(point, [index for index, name in enumerate(names) if name != size_name])
        for index, name in enumerate(names):
            rows.append(by_size / state.values[index] if name == size_name else by_index[index])
        stretch, centred = stretch_matrix(state.stretch), self.bins.centres - np.append(state.shift, 0)[:, None]
        if freedom.turn:
            rows += turn_derivatives(stretch @ centred if freedom.stretch else centred, gradient)
        if freedom.shift:
            rows += list(shift_derivatives(gradient, state.stretch))
        if freedom.blur:
            blurred = self._q(state._replace(blur=state.blur + _BLUR_STEP))
            rows.append((self._signal(point.model, blurred) - point.signal) / _BLUR_STEP)
        if freedom.stretch:
            rows += stretch_derivatives(centred, gradient, state.stretch)
        return np.vstack([*(state.scale * row for row in rows), point.signal, self.bins.backgrounds])

    def step_bounds(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The longest step down and up, for each unknown."""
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
            ("turn", _LONGEST_TURN, _LONGEST_TURN),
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
        turn = geometry.rotation_matrix(by_kind["turn"]) if self.freedom.turn else np.eye(3)
        return State(
            self.parameters.within_bounds(state.values + by_kind["values"]),
            turn @ state.matrix,
            state.shift + by_kind["shift"] if self.freedom.shift else state.shift,
            max(state.blur + by_kind["blur"].sum(), 0),
            state.scale + by_kind["scale"][0],
            np.maximum(state.background + by_kind["background"], 0),
            state.stretch + by_kind["stretch"] if self.freedom.stretch else state.stretch,
        )
