"""Poisson maximum likelihood on one diffraction frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..core import checks
from ..files.frames import LEAST_PHOTONS
from ..fitting.parameters import Bounds
from ..models.base import Model
from .classify.alternatives import ClassifiedFit, classified_fit
from .classify.verdicts import Scores
from .fit.fitter import Fitter, Options
from .orient.alignment import elongation_of
from .prepare.pixels import Frame, background_kind, frame_of, layout_of

_PIXELS_FOR_AN_UNKNOWN = 10  # with fewer, a frame counts as blank
_GUESSED_SIZE_RANGE = 1.35  # a factor to either side of a size that has no bounds; the start is a guess for this frame
_FURTHEST_START = 30  # of q·extent


@dataclass(frozen=True, eq=False)
class PatternFit:
    """The result of `fit_pattern`.

    The counts are close to scale·weights·model.rotated(rotation).intensity(q - beam_shift) + background.

    Attributes:
        values: The parameters and the scale, by name.
        errors: One standard deviation of each, from the Fisher information.
        rotation: The particle's orientation.
        rotation_error: Its root mean square error, in radians.
        rotation_lead: The fall in deviance from the next best orientation, or NaN. Below 10 the two are alike.
        status: "ok" means that the fit converged and its residuals are noise. "blank" has too few photons, and every
            value is NaN. "poor" is no single hit, or no better than featureless rings. "misfit" is worse than counting
            noise explains, so the errors are too small. "bound" has a parameter on a bound, and "unconverged" ran out
            of steps.
        photons: The number in the pixels that were used.
        reduced_deviance: It is near 1 for a right model at a few photons a pixel, and lower for sparse frames.
        model: The particle with the fitted values, before it is rotated.
        hit: With `classify`, the verdict: "single", "round", "multiple" or "none".
        scores: The `Scores` behind that verdict.
        beam_shift: The q at which the beam was found, in cycles per length.
        blur: It is 1 if the fringes are as smooth as the pixels' width explains.
        background_photons: The fitted background's total.
        elongation: With `stretch`, the particle's long axis over its short one across the beam, less 1.
        elongation_angle: The direction of the long axis, in degrees from x towards y.
    """

    values: dict[str, float]
    errors: dict[str, float]
    rotation: Rotation | None
    rotation_error: float
    rotation_lead: float
    status: str
    photons: float
    reduced_deviance: float
    model: Model | None = field(repr=False)
    hit: str | None = None
    scores: Scores = Scores()
    beam_shift: tuple[float, ...] = (0.0, 0.0, 0.0)
    blur: float = 0.0
    background_photons: float = 0.0
    elongation: float = np.nan
    elongation_angle: float = np.nan


def fit_pattern(
    build: Callable[..., Model],
    start: Mapping[str, float],
    q: ArrayLike,
    counts: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    bounds: Bounds | None = None,
    weights: ArrayLike = 1,
    background: bool | str | ArrayLike = False,
    pixel_width: float = 0,
    refine_centre: bool = False,
    robust: bool = False,
    classify: bool = False,
    read_noise: float = 0,
    stretch: bool = False,
) -> PatternFit:
    """Find a particle's orientation, parameters and scale from one frame, by maximising the Poisson likelihood.

    Args:
        build: A function that takes the parameters as keywords and returns a model.
        start: The starting value of each parameter, by name.
        q: Each pixel's point in cycles per length, of shape (..., 3), as from `Detector.q`.
        counts: The photons in each pixel, of shape (...). Those that are not finite are ignored, and negative ones
            count as 0.
        mask: True for pixels to ignore.
        bounds: (low, high) for some parameters, by name. The search covers the sizes within them, or else those within
            about 30% of the start.
        weights: Each pixel's relative response, such as its solid angle times its polarisation factor.
        background: True fits the same number of photons in each pixel, and "smooth" a background that falls with q. For
            an image, its scale is fitted.
        pixel_width: In cycles per length. With it the model is averaged over each pixel, and fine pixels are counted
            together.
        refine_centre: Also fits where the beam is.
        robust: Leaves out stray pixels.
        classify: Also gives the verdict `hit`, and its scores.
        read_noise: The standard deviation that the detector adds to a pixel, in photons. Negative counts are then kept.
        stretch: Also fits how far the particle is stretched across the beam, at a constant volume.

    Returns:
        A `PatternFit`.
    """
    points = checks.points("q", q).astype(float)
    kind, image = background_kind(background)
    flags = {"refine_centre": refine_centre, "robust": robust, "classify": classify, "stretch": stretch}
    options = Options(kind, **{name: checks.flag(name, value) for name, value in flags.items()})
    fitter = Fitter.of(build, start, bounds, options, _GUESSED_SIZE_RANGE)
    photons = _like_q("counts", checks.array("counts", counts), points)
    ignored = _like_q("mask", np.asarray(False if mask is None else mask, dtype=bool), points)
    response = np.where(ignored, 0, _like_q("weights", checks.array("weights", weights), points))
    image = None if image is None else _like_q("background", image, points)
    layout = layout_of(points, response, checks.real("pixel_width", pixel_width, 0), image)
    return fit_frame(fitter, frame_of(layout, photons, ignored, checks.real("read_noise", read_noise, 0)))


def _like_q(name: str, values: np.ndarray, q: np.ndarray) -> np.ndarray:
    if values.shape not in ((), q.shape[:-1]):
        raise ValueError(f"{name} has shape {values.shape}, but q has pixels of shape {q.shape[:-1]}")
    return np.broadcast_to(values, q.shape[:-1])


def reported_names(fitter: Fitter) -> list[str]:
    return [*fitter.parameters.names, *["background"] * (fitter.options.background == "flat"), "scale"]


def unfitted(fitter: Fitter, photons: float, status: str) -> PatternFit:
    """Return the result for a frame that shows no particle."""
    names = reported_names(fitter)
    return PatternFit(
        values=dict.fromkeys(names, np.nan),
        errors=dict.fromkeys(names, np.nan),
        rotation=None,
        rotation_error=np.nan,
        rotation_lead=np.nan,
        status=status,
        photons=photons,
        reduced_deviance=np.nan,
        model=None,
        hit="none" if fitter.options.classify else None,
        beam_shift=(np.nan,) * 3,
        blur=np.nan,
        background_photons=np.nan,
    )


def fit_frame(fitter: Fitter, frame: Frame) -> PatternFit:
    if frame.lit.any() and (first_qr := frame.layout.span[0] * fitter.template.extent) > _FURTHEST_START:
        raise ValueError(
            f"the frame starts at q·extent = {first_qr:.3g}, too far out to search; check the length units"
        )
    unknown_count = len(reported_names(fitter)) + 3  # with the rotation
    if frame.photons < LEAST_PHOTONS or frame.lit.sum() < _PIXELS_FOR_AN_UNKNOWN * unknown_count:
        return unfitted(fitter, frame.photons, "blank")
    return described(fitter, frame, classified_fit(fitter, frame))


def described(fitter: Fitter, frame: Frame, classified: ClassifiedFit) -> PatternFit:
    """Convert a fit to the user's names and axes."""
    likelihood, point = classified.local_fit.likelihood, classified.local_fit.point
    state, parts = point.state, likelihood.parts
    all_errors = classified.local_fit.errors()
    values = dict(zip(fitter.parameters.names, state.values))
    errors = dict(zip(fitter.parameters.names, all_errors[parts["values"]]))
    if fitter.options.background == "flat":
        values["background"] = state.background[0]
        errors["background"] = all_errors[parts["background"]][0]
    values["scale"] = state.scale
    errors["scale"] = all_errors[parts["scale"]][0]
    beam_axes = frame.layout.beam.axes
    elongation = angle = np.nan
    if fitter.options.stretch:
        elongation, in_beam_axes = map(float, elongation_of(state.stretch))
        x, y, _ = [np.cos(np.radians(in_beam_axes)), np.sin(np.radians(in_beam_axes))] @ beam_axes[:2]
        angle = float(np.degrees(np.arctan2(y, x)) % 180)
    return PatternFit(
        values={name: float(value) for name, value in values.items()},
        errors={name: float(error) for name, error in errors.items()},
        rotation=Rotation.identity() if fitter.is_round else Rotation.from_matrix(beam_axes.T @ state.matrix),
        rotation_error=np.inf if fitter.is_round else float(np.linalg.norm(all_errors[parts["rotation"]])),
        rotation_lead=0.0 if fitter.is_round else classified.rotation_lead,
        status=classified.status,
        photons=frame.photons,
        reduced_deviance=point.deviance / max(len(likelihood.bins) - len(all_errors), 1),
        model=fitter.build(**fitter.parameters.named(state.values)),
        hit=classified.hit,
        scores=classified.scores,
        beam_shift=tuple((state.shift @ beam_axes[:2]).tolist()),
        blur=state.blur if likelihood.freedom.blur else 0.0,
        background_photons=float(state.background @ likelihood.bins.backgrounds.sum(axis=1)),
        elongation=elongation,
        elongation_angle=angle,
    )
