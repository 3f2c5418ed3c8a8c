"""Poisson maximum likelihood on one diffraction frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .. import checks, geometry
from ..models.base import Model
from .fitter import Fitter, Options, Outcome
from .parameters import Bounds
from .pixels import Beam, Frame, Layout
from .verdict import Scores

LEAST_PHOTONS = 50
_UNBOUNDED_FACTOR = 1.35
_FURTHEST_START = 30  # of q·extent


@dataclass(frozen=True, eq=False)
class PatternFit:
    """counts ≈ scale·weights·model.rotated(rotation).intensity(q - beam_shift) + background.

    status is "ok", or why not to trust the fit: "blank" (too few photons; every value is NaN), "poor" (no better
    than featureless rings, or no single hit), "misfit" (worse than counting noise explains, so the errors are too
    small), "bound" (a parameter ended on one) or "unconverged".
    """

    values: dict[str, float]
    errors: dict[str, float]  # one standard deviation, from the Fisher information
    rotation: Rotation | None
    rotation_error: float  # radians, root mean square
    rotation_lead: float  # in deviance, over the next best orientation, or NaN; below about 10, the choice is open
    status: str
    photons: float
    reduced_deviance: float  # near 1 for a right model at a few photons a pixel, and lower for sparse frames
    model: Model | None = field(repr=False)  # not yet turned
    hit: str | None = None  # with `classify`: "single", "round", "multiple" or "none"
    scores: Scores = Scores()
    beam_shift: tuple[float, ...] = (0.0, 0.0, 0.0)  # the q at which the beam was found
    blur: float = 0.0  # 1 if the fringes are as smooth as the pixels' width explains
    background_photons: float = 0.0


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
) -> PatternFit:
    """Find the orientation, the parameters of build(**start) and a scale, from photon counts at q.

    mask: True for pixels to ignore. Counts that are not finite are ignored too, and negative ones count as 0.
    bounds: the search covers the sizes within them, or within about 30% of the start.
    weights: each pixel's relative response, such as its solid angle times its polarisation factor.
    background: True fits a flat number of photons a pixel, "smooth" one that falls with q, and an image its scale.
    pixel_width: in q. With it the model is averaged over the pixels, and fine pixels are counted together.
    refine_centre: also fit where the beam is. robust: leave out stray pixels. classify: give `hit` and its scores.
    read_noise: the standard deviation that the detector adds to a pixel, in photons. Negative counts are then kept.
    """
    points = checks.points("q", q).astype(float)
    kind, image = background_kind(background)
    flags = {"refine_centre": refine_centre, "robust": robust, "classify": classify}
    options = Options(kind, *(checks.flag(name, value) for name, value in flags.items()))
    fitter = Fitter.of(build, start, bounds, options, _UNBOUNDED_FACTOR)
    photons = _like_q("counts", checks.array("counts", counts), points)
    ignored = _like_q("mask", np.asarray(False if mask is None else mask, dtype=bool), points)
    response = np.where(ignored, 0, _like_q("weights", checks.array("weights", weights), points))
    image = None if image is None else _like_q("background", image, points)
    layout = layout_of(points, response, checks.real("pixel_width", pixel_width, 0), image)
    return fit_frame(fitter, frame_of(layout, photons, ignored, checks.real("read_noise", read_noise, 0)))


def background_kind(background: bool | str | ArrayLike) -> tuple[str, np.ndarray | None]:
    if isinstance(background, str):
        if background != "smooth":
            raise ValueError(f'background must be True, False, "smooth" or an image, not {background!r}')
        return background, None
    if np.ndim(background) == 0:
        return "flat" if checks.flag("background", background) else "none", None
    return "image", checks.array("background", background)


def _like_q(name: str, values: np.ndarray, q: np.ndarray) -> np.ndarray:
    if values.shape not in ((), q.shape[:-1]):
        raise ValueError(f"{name} has shape {values.shape}, but q has pixels of shape {q.shape[:-1]}")
    return np.broadcast_to(values, q.shape[:-1])


def layout_of(
    q: np.ndarray, weights: np.ndarray, pixel_width: float, image: np.ndarray | None, beam: Beam | None = None
) -> Layout:
    """For q of shape (..., 3). Pixels without a finite place, response or background are left out."""
    rows, response = q.reshape(-1, 3), weights.ravel().astype(float)
    sizes = geometry.lengths(rows)
    is_usable = (response > 0) & (sizes > 0) & np.isfinite(response + sizes)
    if image is not None:
        is_usable &= np.isfinite(image.ravel())
        image = np.where(is_usable, np.maximum(image.ravel(), 0), 0.0)
    if beam is None:
        beam = Beam.of(rows[is_usable]) if is_usable.sum() > 3 else Beam(np.eye(3), 0.0)
    in_beam_frame = beam.frame @ np.where(np.isfinite(sizes)[:, None], rows, 0).T
    return Layout(in_beam_frame, np.where(is_usable, response, 0), beam, q.shape[:-1], pixel_width, image)


def frame_of(layout: Layout, counts: np.ndarray, ignored: np.ndarray, read_noise: float) -> Frame:
    values = counts.ravel().astype(float)
    lit = ~ignored.ravel() & (layout.weights > 0) & np.isfinite(values)
    return Frame(layout, np.where(lit, values if read_noise else np.maximum(values, 0), 0), lit, read_noise**2)


def reported_names(fitter: Fitter) -> list[str]:
    return [*fitter.parameters.names, *["background"] * (fitter.options.background == "flat"), "scale"]


def fit_frame(fitter: Fitter, frame: Frame) -> PatternFit:
    names = reported_names(fitter)
    if frame.lit.any() and (reach := frame.layout.span[0] * fitter.template.extent) > _FURTHEST_START:
        raise ValueError(f"the frame starts at q·extent = {reach:.3g}, too far out to search; check the length units")
    if frame.photons < LEAST_PHOTONS or frame.lit.sum() < 10 * (len(names) + 3):
        unknown = dict.fromkeys(names, np.nan)
        kind = "none" if fitter.options.classify else None
        blank = (
            None,
            np.nan,
            np.nan,
            "blank",
            frame.photons,
            np.nan,
            None,
            kind,
            Scores(),
            (np.nan,) * 3,
            np.nan,
            np.nan,
        )
        return PatternFit(unknown, unknown.copy(), *blank)
    return described(fitter, frame, fitter.fit(frame))


def described(fitter: Fitter, frame: Frame, outcome: Outcome) -> PatternFit:
    likelihood, point = outcome.summit.likelihood, outcome.summit.point
    state, errors, parts = point.state, outcome.summit.errors(), likelihood.parts
    flat = slice(0, int(fitter.options.background == "flat"))
    values = [*state.values, *state.background[flat], state.scale]
    spreads = [*errors[parts["values"]], *errors[parts["background"]][flat], *errors[parts["scale"]]]
    names, beam = reported_names(fitter), frame.layout.beam
    return PatternFit(
        dict(zip(names, map(float, values))),
        dict(zip(names, map(float, spreads))),
        Rotation.identity() if fitter.is_round else Rotation.from_matrix(beam.frame.T @ state.matrix),
        np.inf if fitter.is_round else float(np.linalg.norm(errors[parts["turn"]])),
        0.0 if fitter.is_round else outcome.rotation_lead,
        outcome.status,
        frame.photons,
        point.deviance / max(len(likelihood.cells) - len(errors), 1),
        point.model,
        outcome.hit,
        outcome.scores,
        tuple((state.shift @ beam.frame[:2]).tolist()),
        state.blur if likelihood.freedom.blur else 0.0,
        float(state.background @ likelihood.cells.backgrounds.sum(axis=1)),
    )
