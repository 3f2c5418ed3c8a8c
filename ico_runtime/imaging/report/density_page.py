"""One self-contained page on a reconstruction."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ico_generated import constants

from ...core import geometry
from ...files.access import PathName
from ...files.plots import UNIT_LABELS
from ...models.base import Model
from .. import poisson
from ..asymmetry.findings import Findings
from ..merge import reliability
from ..merge.rounds import EmcState
from ..orient.alignment import ALIGNMENT, SIZE
from . import pages
from .density_files import half_side_for
from .inclusions import Inclusion
from .result import Reconstruction, median_size

_SECTION_SIDE = 140  # points across a section, or across the volume that is shaded
_MARGIN = 1.35  # half a picture's side, over the radius
_SURFACE = 0.5  # of the highest density in the outer half
_LIGHT = geometry.normalised(np.array([-0.4, 0.5, 0.77]))  # from the upper left, in the picture's axes
_AMBIENT = 0.15  # the brightness of what faces away from the light
_SHOWN_FRAMES = 3
_MEANINGS = {
    "single": "The frame shows one particle of the usual size. Only these frames are merged.",
    "round": "A sphere fits the frame better than the density does, so it probably shows a droplet.",
    "misfit": "The density misses much of the pattern, so the frame shows several particles or something else.",
    "other size": "The particle is more than 15% larger or smaller than the usual one.",
    "none": "The background alone explains the frame.",
    "unreadable": "The frame is damaged, or lacks its geometry.",
}


def _views() -> dict[str, np.ndarray]:
    """Return, for each kind of axis, the directions to the right, up and towards the viewer."""
    a, b, c = geometry.VERTICES[geometry.FACES[0]]
    views = {}
    for name, towards, above in (("5-fold", a, b), ("3-fold", a + b + c, a), ("2-fold", a + b, a)):
        right = geometry.normalised(np.cross(above, towards))
        towards = geometry.normalised(towards)
        views[name] = np.array([right, np.cross(towards, right), towards])
    return views


def _views_of_inclusion(inclusion: Inclusion) -> dict[str, np.ndarray]:
    """Return two planes through the centres of the particle and of the inclusion, which lies upwards."""
    up = geometry.normalised(np.array(inclusion.place))
    one, other = geometry.perpendiculars(up)
    return {"through the inclusion": np.array([one, up]), "the same, a quarter turn on": np.array([other, up])}


def _sections(model: Model, views: dict[str, np.ndarray], half_side: float, unit: str) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    plane = np.stack(np.meshgrid(*[np.linspace(-half_side, half_side, _SECTION_SIDE)] * 2), axis=-1)
    sections = {name: model.density_at(plane @ axes[:2]) for name, axes in views.items()}
    highest = max(abs(section).max() for section in sections.values())
    panels = figure.subplots(1, len(views))
    for axes, (name, section) in zip(panels, sections.items()):
        edges = (-half_side, half_side) * 2
        drawn = axes.imshow(section, origin="lower", extent=edges, vmin=-highest, vmax=highest, cmap="RdBu_r")
        axes.set(title=name, xlabel=unit)
    figure.colorbar(drawn, ax=panels, label="relative density")
    return figure


def _shaded(volume: np.ndarray, level: float) -> np.ndarray:
    """Shade the surface at this level, as seen along the first axis. The result is NaN where there is none."""
    is_inside = volume > level
    first = np.maximum(is_inside.argmax(axis=0), 1)
    rows, columns = np.indices(first.shape)
    before, after = volume[first - 1, rows, columns], volume[first, rows, columns]
    depths = first - np.clip((after - level) / np.maximum(after - before, 1e-300), 0, 1)
    away, up, right = (
        ndimage.map_coordinates(gradient, [depths, rows, columns], order=1) for gradient in np.gradient(volume)
    )
    normals = np.stack([-right, -up, away], axis=-1)
    facing = normals @ _LIGHT / np.maximum(geometry.lengths(normals), 1e-300)
    return np.where(is_inside.any(axis=0), _AMBIENT + (1 - _AMBIENT) * np.maximum(facing, 0), np.nan)


def _surfaces(result: Reconstruction, half_side: float) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    axis = np.linspace(-half_side, half_side, _SECTION_SIDE)
    near_half = np.stack(np.meshgrid(-axis[: _SECTION_SIDE // 2 + 2], axis, axis, indexing="ij")[::-1], axis=-1)
    is_outer = geometry.lengths(near_half) > result.radius / 2
    for axes, (name, view) in zip(figure.subplots(1, 3), _views().items()):
        points = near_half @ view
        volume = result.model.density_at(points)
        # A dense inclusion would raise the level until the capsid fell apart.
        capsid = result.symmetric_part.density_at(points) if result.inclusions else volume
        picture = _shaded(volume, _SURFACE * capsid[is_outer].max())
        axes.imshow(picture, origin="lower", cmap="bone", vmin=0, vmax=1.1, interpolation="bilinear")
        axes.set(title=f"along a {name} axis")
        axes.axis("off")
    return figure


def _draw_profile(axes: Axes, result: Reconstruction, unit: str) -> None:
    r, density, error = result.profile
    axes.axhline(0, color="0.6", lw=0.8)
    axes.fill_between(r, density - error, density + error, alpha=0.3, label="one standard deviation")
    axes.plot(r, density)
    axes.set(title="radial profile", xlabel=f"r ({unit})", ylabel="relative density")
    axes.legend()


def _draw_correlation(axes: Axes, result: Reconstruction, unit: str) -> None:
    q, whole, non_spherical = result.correlation
    axes.axhline(reliability.AGREEMENT, color="0.6", lw=0.8)
    axes.plot(q, whole, label="whole")
    axes.plot(q, non_spherical, "--", label="non-spherical part")
    axes.set(title="Fourier shell correlation of the halves", xlabel=f"q (cycles per {unit})", ylim=(-1.05, 1.05))
    axes.locator_params(axis="x", nbins=4)  # a large particle has long numbers there
    in_qr = axes.secondary_xaxis("top", (partial(np.multiply, result.radius), partial(np.multiply, 1 / result.radius)))
    in_qr.set_xlabel("qR")
    axes.legend(loc="lower left")


def _curves(result: Reconstruction, unit: str) -> Figure:
    """Draw the radial profile and the correlation. An unreliable density gets no profile."""
    if result.warnings:
        figure = Figure(figsize=(5.5, 3.6), layout="constrained")
        _draw_correlation(figure.subplots(), result, unit)
        return figure
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_profile(left, result, unit)
    _draw_correlation(right, result, unit)
    return figure


def _density_figures(result: Reconstruction, unit: str) -> dict[str, Figure | list[Figure]]:
    half_side = half_side_for(result, _MARGIN)
    across_axes = {f"across a {name} axis": view for name, view in _views().items()}
    return {
        "sections": _sections(result.model, across_axes, half_side, unit),
        "inclusions": [
            _sections(result.model, _views_of_inclusion(inclusion), half_side, unit) for inclusion in result.inclusions
        ],
        "surfaces": _surfaces(result, half_side),
    }


def _draw_coverage(axes: Axes, state: EmcState) -> None:
    """Draw the beam directions, each folded into the triangle of a 5-fold, a 3-fold and a 2-fold axis."""
    beams = Rotation.from_rotvec(state.fits["rotation"], degrees=True).as_matrix()[:, 2]
    corners = geometry.normalised(constants.zone_Ih)
    images = beams @ geometry.FULL_GROUP
    in_zone = images[(images @ corners.sum(axis=0)).argmax(axis=0), np.arange(len(beams))]
    # Along z, straight lines stay straight in this projection.
    edge, points = (np.degrees(vectors[:, :2] / vectors[:, 2:]).T for vectors in (corners[[0, 1, 2, 0]], in_zone))
    axes.plot(*edge, color="0.6", lw=0.8)
    axes.scatter(points[0], points[1], s=np.clip(2000 / len(beams), 1, 14))
    for name, corner, side in zip(("5-fold", "2-fold", "3-fold"), edge.T, ("top", "top", "bottom")):
        axes.annotate(name, corner, ha="center", va=side)
    axes.set(title="directions of the beam in the capsid", aspect="equal")
    axes.margins(0.1)
    axes.axis("off")


def _hits(findings: Findings, result: Reconstruction, unit: str) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    singles = reliability.some_singles(findings.state, len(findings.state.rows))
    sizes = np.exp(singles.fits[ALIGNMENT][:, SIZE]) / median_size(findings)
    left.hist(result.diameter * sizes, bins="auto")
    left.set(title="sizes of the single hits", xlabel=f"diameter ({unit})", ylabel="frames")
    _draw_coverage(right, singles)
    return figure


def _expected(findings: Findings, state: EmcState) -> np.ndarray:
    """Return the expected photons by frame and cell."""
    if findings.inclusion_fit is None:
        return reliability.predicted(findings.rounds, state, findings.solution.density, findings.max_qr)
    poses = {pose.row: pose for pose in findings.inclusion_fit.fit.poses}
    return findings.inclusion_fit.refinement.predicted(
        findings.inclusion_fit.fit.virion, [poses[row] for row in state.rows]
    )


def _samples(findings: Findings, unit: str) -> Iterator[tuple[str, Figure]]:
    rounds, grid, shots = findings.rounds, findings.rounds.setup.grid, findings.hits.fits.experiment
    state = reliability.some_singles(findings.state, _SHOWN_FRAMES)
    every_expected = _expected(findings, state)
    is_within = reliability.cells_within(rounds, state, findings.max_qr)
    ends = grid.origin[:, None] + grid.width * np.outer(grid.numbers.shape[::-1], [0, 1])
    for row, record, expected, is_shown in zip(state.rows, rounds.read(state.rows), every_expected, is_within):
        noise = grid.noise(record)
        deviances = poisson.deviances(record["counts"] + noise, expected + noise + poisson.TINY)
        residuals = np.sign(record["counts"] - expected) * np.sqrt(abs(deviances))
        is_lit = record["lit"] > 0
        pictures = [
            grid.picture(np.where(where, values, np.nan))
            for values, where in (
                (record["counts"], is_lit),
                (expected, is_lit & is_shown),
                (residuals, is_lit & is_shown),
            )
        ]
        title = f"{pages.frame_name(shots, int(findings.hits.numbers[row]))}: {record['counts'].sum():,.0f} photons"
        yield title, pages.frame_beside_fit(pictures, list(2 * np.pi * ends.ravel()), unit)


def write_report(path: PathName, findings: Findings, result: Reconstruction, notes: Sequence[str]) -> None:
    """Write the page. `notes` are lines of plain text."""
    particle, shots = findings.hits.fits.particle, findings.hits.fits.experiment
    unit = UNIT_LABELS[particle.unit]
    pages.write_page(
        path,
        "density",
        title=f"{Path(shots.name).name} reconstructed from {particle.path.name}",
        warnings=[*(f"Do not trust this density: {cause}." for cause in result.warnings), *result.cautions],
        notes=notes,
        density=None if result.warnings else _density_figures(result, unit),
        surface_level=_SURFACE,
        curves=_curves(result, unit),
        verdicts=result.hits,
        meanings=_MEANINGS,
        hits=_hits(findings, result, unit),
        samples=_samples(findings, unit),
    )
