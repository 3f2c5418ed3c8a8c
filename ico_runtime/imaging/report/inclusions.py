"""The inclusions of a reconstruction in the user's units, with their errors, and in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...core import geometry
from ...models.base import Model
from ...models.primitives.blobs import Ellipsoid, Sphere
from ..asymmetry import mobility
from ..asymmetry.findings import InclusionFit
from ..asymmetry.patterns import Virion
from ..asymmetry.search import Gain

_ERROR_SAMPLES = 200  # of the unknowns; they give each error to 5%
_INCLUSION_DIGITS = 6  # in a particle file; far more than any error leaves
_GUINIER_QR = 0.05  # far inside the central speckle
# What the models of the pixels and of the capsid miss, however many photons there are. It is added to the errors.
_LEAST_POSITION_ERROR = 0.005  # of R
_LEAST_SIZE_ERROR = 0.015  # relative
_LEAST_MASS_ERROR = 0.03  # relative
# Of R, or three standard deviations; the likeliest placement always puts an inclusion a little off its axis.
_ON_AXIS = 0.02
_AXES = {"5-fold": geometry.VERTICES, "3-fold": geometry.FACE_CENTRES, "2-fold": geometry.EDGE_CENTRES}
_MOBILITIES = {
    mobility.FIXED: "it is fixed in the capsid",
    mobility.ANYWHERE: "it is not fixed in the capsid, but lies anywhere at that distance",
    mobility.UNKNOWN: "this run cannot tell whether it is fixed in the capsid, or lies anywhere at that distance",
}


@dataclass(frozen=True)
class Inclusion:
    """A uniform ball or ellipsoid that a reconstruction has added to the icosahedral density.

    Lengths are in the unit of the initial model's file, and each error is one standard deviation.

    Attributes:
        place: Its centre, in the axes of the density. The 60 rotations of the capsid give equal particles, and so does
            the mirror image.
        place_error: The errors of that centre along x, y and z.
        distance: The distance of its centre from that of the particle.
        distance_error: The error of that.
        semi_axes: Three lengths, the longest first. They are equal for a ball.
        semi_axes_error: Their errors.
        rotation: The rotation that takes x, y and z to those axes, as the axis times the angle in degrees.
        density: What it adds, in the arbitrary unit of the model. That of a hole is negative.
        relative_density: That density divided by the mean density of the icosahedral part. The mean is that of a
            uniform ball with the same mass and radius of gyration.
        relative_density_error: The error of that.
        mass_share: The mass that it adds, as a fraction of the mass of the whole particle.
        mass_share_error: The error of that.
        gain: A `Gain`, which says by how much it lowers the deviance of held-out frames.
        axis: "5-fold", "3-fold" or "2-fold" if it lies on such an axis, "centre" if it lies there, and otherwise None.
        mobility: "fixed" in the capsid, "anywhere" at its distance, or "unknown" if the run cannot tell.
    """

    place: tuple[float, ...]
    place_error: tuple[float, ...]
    distance: float
    distance_error: float
    semi_axes: tuple[float, ...]
    semi_axes_error: tuple[float, ...]
    rotation: tuple[float, ...]
    density: float
    relative_density: float
    relative_density_error: float
    mass_share: float
    mass_share_error: float
    gain: Gain
    axis: str | None
    mobility: str

    @property
    def is_ball(self) -> bool:
        """Whether a ball suits the frames as well as an ellipsoid does."""
        return len(set(self.semi_axes)) == 1

    @property
    def model(self) -> Model:
        """The inclusion alone, at its position."""
        if self.is_ball:
            return Sphere(self.semi_axes[0], self.density).translated(self.place)
        rotation = Rotation.from_rotvec(self.rotation, degrees=True)
        return Ellipsoid(self.semi_axes, self.density).rotated(rotation).translated(self.place)


def _measures(virion: Virion, number: int) -> dict[str, Any]:
    """Return one inclusion's position, size and density, in units of R."""
    modes, inclusion = virion.symmetric.modes, virion.inclusions[number]
    round_weights = modes.shell_weights(virion.symmetric.coefficients)[0] * modes.basis.harmonics[0, 0]
    mass, near_centre = modes.basis.transforms(np.array([0, _GUINIER_QR]))[:, 0] @ round_weights
    # A ball's amplitude starts as 1 - (2πqr)² / 10.
    ball_radius = np.sqrt(10 * abs(1 - near_centre / mass)) / (2 * np.pi * _GUINIER_QR)
    semi_axes = np.linalg.svd(inclusion.shape, compute_uv=False)
    return {
        "place": inclusion.position,
        "distance": np.linalg.norm(inclusion.position),
        "semi_axes": semi_axes,
        "relative_density": inclusion.mass / mass * ball_radius**3 / semi_axes.prod(),
        "mass_share": inclusion.mass / (mass + sum(other.mass for other in virion.inclusions)),
    }


def _errors(inclusion_fit: InclusionFit, number: int, values: dict[str, Any]) -> dict[str, Any]:
    """Estimate the errors of an inclusion's `_measures`, which are these values, by sampling the covariance."""
    virion, rng = inclusion_fit.fit.virion, np.random.default_rng(0)
    steps = (
        rng.normal(size=(_ERROR_SAMPLES, len(inclusion_fit.covariance)))
        @ np.linalg.cholesky(inclusion_fit.covariance).T
    )
    samples = [_measures(virion.moved(step), number) for step in steps]
    least = {
        "place": _LEAST_POSITION_ERROR,
        "distance": _LEAST_POSITION_ERROR,
        "semi_axes": _LEAST_SIZE_ERROR * values["semi_axes"],
        "relative_density": np.hypot(_LEAST_MASS_ERROR, 3 * _LEAST_SIZE_ERROR) * values["relative_density"],
        "mass_share": _LEAST_MASS_ERROR * values["mass_share"],
    }
    return {name: np.hypot(np.std([sample[name] for sample in samples], axis=0), least[name]) for name in values}


def _axis(position: np.ndarray, error: float) -> str | None:
    tolerance = max(_ON_AXIS, 3 * error)
    if np.linalg.norm(position) < tolerance:
        return "centre"
    gaps = {name: geometry.lengths(np.cross(geometry.normalised(axes), position)).min() for name, axes in _AXES.items()}
    near = [name for name, gap in gaps.items() if gap < tolerance]
    return near[0] if len(near) == 1 else None


def _rounded(values: Any) -> Any:
    """Round values, so that the particle file is short and holds exactly this inclusion."""
    return tuple(map(_rounded, values)) if np.ndim(values) else float(f"{values:.{_INCLUSION_DIGITS}g}")


def inclusions_of(inclusion_fit: InclusionFit, length: float, density_scale: float) -> Iterator[Inclusion]:
    """Convert the inclusions to the user's units. `length` is R there, and `density_scale` scales each density."""
    for number, inclusion in enumerate(inclusion_fit.fit.virion.inclusions):
        values = _measures(inclusion_fit.fit.virion, number)
        errors = _errors(inclusion_fit, number, values)
        directions = np.eye(3) if inclusion.is_ball else np.linalg.svd(inclusion.shape)[0]
        numbers = {"density": density_scale * inclusion.mass / (4 * np.pi / 3 * values["semi_axes"].prod())}
        numbers["rotation"] = Rotation.from_matrix(directions * np.linalg.det(directions)).as_rotvec(degrees=True)
        for name in values:
            unit = length if name in ("place", "distance", "semi_axes") else 1
            numbers |= {name: unit * values[name], f"{name}_error": unit * errors[name]}
        has_direction = inclusion_fit.mobilities[number] != mobility.ANYWHERE
        yield Inclusion(
            **{name: _rounded(value) for name, value in numbers.items()},
            gain=inclusion_fit.gains[number],
            axis=_axis(inclusion.position, errors["place"].max()) if has_direction else None,
            mobility=inclusion_fit.mobilities[number],
        )


def _with_errors(values: Any, errors: Any) -> str:
    """Format values to the first two digits of their errors."""
    decimals = [max(1 - int(np.floor(np.log10(error))), 0) for error in np.atleast_1d(errors)]
    pairs = zip(np.atleast_1d(values), np.atleast_1d(errors), decimals)
    return ", ".join(f"{value:.{digits}f} +- {error:.{digits}f}" for value, error, digits in pairs)


def fall_in_words(gain: Gain) -> str:
    return f"{_with_errors(gain.mean, max(gain.error, 0.01))} for each of {gain.frames} held-out frames"


def described(inclusion: Inclusion, unit: str) -> list[str]:
    """Describe an inclusion in lines of plain text. The first can follow its number."""
    if inclusion.is_ball:
        size = f"a ball of radius {_with_errors(inclusion.semi_axes[0], inclusion.semi_axes_error[0])} {unit}"
    else:
        size = f"an ellipsoid with semi-axes of {_with_errors(inclusion.semi_axes, inclusion.semi_axes_error)} {unit}"
    where = f"distance from the centre: {_with_errors(inclusion.distance, inclusion.distance_error)} {unit}"
    if inclusion.mobility != mobility.ANYWHERE:
        on_axis = {None: "on no axis", "centre": "at the centre"}.get(inclusion.axis, f"on a {inclusion.axis} axis")
        where += f", {on_axis}; position: {_with_errors(inclusion.place, inclusion.place_error)} {unit}"
    return [
        f"{size}, {'denser' if inclusion.density > 0 else 'less dense'} than its surroundings",
        where,
        f"relative density: {_with_errors(inclusion.relative_density, inclusion.relative_density_error)}; "
        f"fraction of the mass: {_with_errors(100 * inclusion.mass_share, 100 * inclusion.mass_share_error)} %",
        f"fall in deviance: {fall_in_words(inclusion.gain)}",
        _MOBILITIES[inclusion.mobility],
    ]
