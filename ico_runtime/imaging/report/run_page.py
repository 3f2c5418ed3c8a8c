"""One self-contained page on a run's fits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from ico_generated import constants

from ...core import geometry
from ...files.access import PathName
from ...files.frames import LEAST_PHOTONS, Shots
from ...files.particles import Particle
from ...numerics.quadrature import Symmetry
from .. import poisson
from ..classify.alternatives import classified_fit
from ..fit.fitter import Fitter
from ..prepare.bins import WHOLE_PIXELS, binned
from ..run.results import HITS, Results
from ..run.task import FrameTask
from . import pages

_SHOWN_PER_VERDICT = 2  # of each verdict
_FRAME_SIDE = 160  # bins, at most, in a picture of a frame
_COLOURS = dict(zip(HITS, ("tab:blue", "tab:orange", "tab:red", "tab:gray")))
_MEANINGS = {
    "single": "The frame shows one particle, and the model's facets fit it better than a sphere does.",
    "round": "A sphere fits about as well as the model. It may be a droplet, or a hit too weak to show its facets.",
    "multiple": "The frame shows the fringes of a second particle, or much that the model does not explain.",
    "none": "The background alone explains the frame.",
    "ok": "The fit converged, and its residuals are counting noise.",
    "blank": f"The frame has fewer than {LEAST_PHOTONS} photons or too few pixels, and was not fitted.",
    "poor": "The frame is no single hit, or featureless rings fit it better than the model. Do not use its values.",
    "misfit": "The residuals exceed the counting noise, so the model lacks something and the errors are too small.",
    "bound": "A parameter ended on one of its bounds, so its value is only a limit.",
    "unconverged": "The solver ran out of steps.",
}


def _in_zone(directions: np.ndarray) -> np.ndarray:
    """Fold each direction into the irreducible zone."""
    images = directions @ constants.R60
    depths = geometry.depths_in_zone(images, constants.zone_I)
    return images[depths.argmax(axis=0), np.arange(len(directions))]


def _draw_zone(axes: Axes, beams: np.ndarray) -> None:
    """Draw the beam directions in the gnomonic projection, in which the zone's sides are straight."""
    corners, beams = geometry.normalised(np.array(constants.zone_I)), _in_zone(beams)
    points = corners[:, :2] / corners[:, 2:]
    axes.fill(*points.T, fill=False)
    axes.plot(*(beams[:, :2] / beams[:, 2:]).T, ".")
    for corner, point in zip(corners, points):
        order = np.isclose(constants.R60 @ corner, corner).all(axis=1).sum()
        offset = (0, 4) if point[1] > points[:, 1].mean() else (0, -12)
        axes.annotate(f"{order}-fold axis", point, offset, textcoords="offset points", ha="center")
    axes.set_title("beam directions in the irreducible zone", pad=18)
    axes.set(aspect="equal")
    axes.axis("off")


def _overview(results: Results, particle: Particle, fitter: Fitter) -> Figure:
    unit, symmetry = particle.unit, fitter.template.symmetry
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    sizes, brightness, zone = figure.subplots(1, 3)
    diameters, fluences = results.columns.detail("diameter"), results.columns.value("scale")
    has_size = results.has_size(fitter)
    is_shown = (fluences > 0) & has_size
    chosen = {kind: (results.records["hit"] == kind) & is_shown for kind in HITS[:3]}
    colours = [_COLOURS[kind] for kind in chosen]
    sizes.hist([diameters[rows] for rows in chosen.values()], 40, stacked=True, color=colours, label=list(chosen))
    sizes.set(xlabel=f"diameter ({unit})", ylabel="frames")
    sizes.legend()
    if stopped := np.count_nonzero((results.records["hit"] != "none") & ~has_size):
        sizes.set_title(f"without the {stopped} on a bound")
    scale = "log" if any(rows.any() for rows in chosen.values()) else "linear"
    label = "fluence (photons per µm²)"
    if not particle.has_physical_density:
        label = "relative brightness"
        fluences = fluences / (np.median(fluences[fluences > 0]) if (fluences > 0).any() else 1)
    for kind, rows in chosen.items():
        brightness.plot(fluences[rows], diameters[rows], ".", color=_COLOURS[kind])
    brightness.set(xlabel=label, ylabel=f"diameter ({unit})", xscale=scale)
    brightness.tick_params("x", which="both", labelrotation=45, labelsize=8)
    rotations = np.array(results.columns.rotation[chosen["single"]])
    beams = Rotation.from_rotvec(rotations, degrees=True).as_matrix()[:, 2] if len(rotations) else np.empty((0, 3))
    if symmetry == Symmetry.ICOSAHEDRAL:
        _draw_zone(zone, beams)
    else:
        zone.plot(np.degrees(np.arctan2(beams[:, 1], beams[:, 0])), beams[:, 2], ".")
        zone.set(title="beam directions", xlabel="azimuth (degrees)", ylabel="z")
    return figure


def _sample(task: FrameTask, experiment: Shots, number: int, unit: str) -> Figure:
    """Draw a frame beside its fit. The frame is fitted again, with all the particle's parameters free."""
    shot = experiment.shot(number)
    (frame,) = task.conditions.frames([shot])
    assert frame is not None
    local_fit = classified_fit(task.fitter_for(shot), frame).local_fit
    pixel = frame.layout.pixel_width
    across = frame.layout.q[:2, frame.lit]
    width = pixel * np.ceil(np.ptp(across, axis=1).max() / pixel / _FRAME_SIDE)
    bins = binned(frame, WHOLE_PIXELS * width, task.fitter.options.background)
    likelihood = replace(local_fit.likelihood, bins=bins, floor=0.0)
    expected = likelihood.at(local_fit.point.state).expected
    residuals = np.sign(likelihood.counts - expected) * np.sqrt(abs(poisson.deviances(likelihood.counts, expected)))
    low = bins.centres[:2].min(axis=1)
    column, row = np.rint((bins.centres[:2] - low[:, None]) / width).astype(int)
    edges = [
        2 * np.pi * (start + width * end) for start, top in zip(low, (column, row)) for end in (-0.5, top.max() + 0.5)
    ]
    pictures = np.full((3, row.max() + 1, column.max() + 1), np.nan)
    pictures[:, row, column] = bins.counts, expected - bins.noise, residuals
    return pages.frame_beside_fit(pictures, edges, unit)


def _samples(task: FrameTask, experiment: Shots, results: Results) -> Iterator[tuple[str, Figure]]:
    photons, bounds_reached = results.columns.summary("photons"), results.bounds_reached(task.fitter)
    for kind in HITS:
        rows = np.flatnonzero((results.records["hit"] == kind) & (photons >= LEAST_PHOTONS))
        rows = rows[np.isfinite(results.columns.detail("diameter")[rows])]
        by_brightness = rows[np.argsort(-photons[rows])]
        for row in by_brightness[:: max(len(rows) // _SHOWN_PER_VERDICT, 1)][:_SHOWN_PER_VERDICT]:
            number, status = int(results.frames[row]), results.records["status"][row]
            title = f"{pages.frame_name(experiment, number)}: {kind}, {status}, {photons[row]:,.0f} photons"
            title += "".join(f"; {name} on its bound" for name in bounds_reached[row])
            yield title, _sample(task, experiment, number, task.particle.unit)


def write_report(
    path: PathName, task: FrameTask, experiment: Shots, results: Results, notes: Sequence[str], warnings: Sequence[str]
) -> None:
    """Write the page. `notes` and `warnings` are lines of plain text."""
    hits = results.counts("hit")
    pages.write_page(
        path,
        "run",
        title=f"{Path(experiment.name).name} fitted with {task.particle.path.name}",
        warnings=warnings,
        notes=notes,
        is_relative=not task.particle.has_physical_density,
        verdicts={kind: hits.get(kind, 0) for kind in HITS},
        statuses=results.counts("status"),
        meanings=_MEANINGS,
        overview=_overview(results, task.particle, task.fitter),
        samples=_samples(task, experiment, results),
    )
