"""The files that a reconstruction writes: the particle, two maps, and the table of frames."""

import csv
from typing import Any

import numpy as np
import tomlkit

from ...core import geometry
from ...files import maps
from ...files.access import PathName, replacing
from ...files.particles import FORMAT_VERSION
from ...models.base import circumradius
from ..frame.likelihood import elongation_of
from ..run.table import file_cell
from ..run.task import pixel_width
from . import zone
from .result import Reconstruction, density_scale, median_size, verdicts
from .rings import RING_STEP, SHIFT, SIZE, STRETCH, rings_within
from .run import Outcome

_RESIZE = {"value": 1.0, "min": 0.7, "max": 1.4}
_VOXELS_A_PERIOD = 8  # of the finest wave, so that a viewer draws a smooth surface
_MAP_MARGIN = 1.5  # half the map's side, over the radius
UNMEASURED = -1.0  # in the merged intensity, as Dragonfly has it
_LEAST_EXPOSURE = 1e-3  # of the mean in its ring, for a direction to count as measured
COLUMNS = (
    *("photons", "diameter", "fluence", "beam_x", "beam_y", "background_photons", "elongation", "elongation_angle"),
    *("rotation_x", "rotation_y", "rotation_z", "mismatch", "weight"),
)


def write_particle(path: PathName, result: Reconstruction, unit: str) -> None:
    model, resize = result.model, tomlkit.inline_table()
    resize.update(_RESIZE)
    profiles = {f"{order},{index}": list(row) for (order, index), row in model.profiles}
    record: dict[str, Any] = {"frames": result.hits["single"], "radius": float(f"{result.radius:.5g}")}
    if result.warnings:
        record["doubts"] = list(result.warnings)
    else:
        record["resolution"] = float(f"{result.resolution:.3g}")
    document = {
        "format": FORMAT_VERSION,
        "unit": unit,
        "description": "Reconstructed from frames. The scale of its density is arbitrary.",
        "fit": record,
        "particle": {
            "model": "HarmonicShells",
            "resize": resize,
            "width": model.width,
            "radii": list(model.radii),
            "profiles": profiles,
        },
    }
    with replacing(path) as temporary:
        temporary.write_text(tomlkit.dumps(document), encoding="utf-8")


def write_map(path: PathName, outcome: Outcome, result: Reconstruction, unit: str) -> None:
    voxel = result.radius / outcome.basis.limit / _VOXELS_A_PERIOD
    size = 2 * int(np.ceil(_MAP_MARGIN * result.radius / voxel))
    maps.write_mrc(path, maps.density_map(result.model, size, voxel, oversample=1), voxel, unit)


def _merged_intensity(outcome: Outcome) -> np.ndarray:
    """By ring and bin, less the background, and NaN where nothing was measured."""
    assert outcome.stage.merged is not None
    photons, exposures, backgrounds = outcome.stage.merged
    is_measured = exposures > _LEAST_EXPOSURE * exposures.mean(axis=1, keepdims=True)
    return np.maximum(photons - backgrounds, 0) / np.where(is_measured, exposures, np.nan)


def write_intensity(path: PathName, outcome: Outcome, result: Reconstruction, unit: str) -> None:
    """On the scale of the model's |F|², with one voxel for each ring."""
    merged = _merged_intensity(outcome)[: rings_within(outcome.reach)]
    merged *= (density_scale(outcome) * result.radius**3) ** 2
    axis = np.arange(1 - len(merged), len(merged))
    places = np.stack(np.meshgrid(axis, axis, axis, indexing="ij")[::-1], axis=-1).astype(np.float32)
    rings = geometry.lengths(places)
    bins = zone.bins_of(places / np.maximum(rings, 1)[..., None])
    inner = np.minimum(rings.astype(int), len(merged) - 2)
    outer_share = rings - inner
    volume = (1 - outer_share) * merged[inner, bins] + outer_share * merged[inner + 1, bins]
    volume[np.isnan(volume) | (outer_share > 1)] = UNMEASURED
    maps.write_reciprocal_mrc(path, volume, RING_STEP / result.radius, unit)


def _columns(outcome: Outcome, result: Reconstruction) -> dict[str, np.ndarray]:
    """By row of the journal. A frame that was left out before the rounds has only its photons and its size."""
    found, stage, inspection = outcome.sorted, outcome.stage, outcome.hits.fits.inspection
    assert inspection.first.detector is not None
    fits, placements = stage.fits, stage.fits["placement"]
    sizes = np.where(found.is_hit, found.survey["size"], np.nan)
    sizes[stage.rows] = placements[:, SIZE]
    shifts = placements[:, SHIFT] / found.setup.radius / pixel_width(inspection.first.detector)
    beam_x, beam_y = (shifts + inspection.conditions.beam).T
    elongations, angles = elongation_of(placements[:, STRETCH])
    # The rounds see a frame of size s as the model at q·s, whose intensity lacks the factor s⁶.
    scale = density_scale(outcome) * (found.setup.radius * np.exp(placements[:, SIZE])) ** 3
    fitted = {
        "fluence": fits["fluence"] / found.setup.grid.pixel_response / scale**2,
        "beam_x": beam_x,
        "beam_y": beam_y,
        "elongation": elongations,
        "elongation_angle": angles,
        **{f"rotation_{axis}": values for axis, values in zip("xyz", fits["rotation"].T)},
        **{name: fits[name] for name in ("background_photons", "mismatch", "weight")},
    }
    columns = {name: np.full(len(sizes), np.nan) for name in COLUMNS}
    for name, values in fitted.items():
        columns[name][stage.rows] = values
    columns["photons"] = found.survey["photons"]
    columns["diameter"] = 2 * circumradius(result.model) * np.exp(sizes) / median_size(outcome)
    return columns


def write_fits(path: PathName, outcome: Outcome, result: Reconstruction) -> None:
    shots, hits = outcome.hits.fits.experiment, verdicts(outcome)
    rows = {number: row for row, number in enumerate(outcome.hits.numbers.tolist())}
    columns = _columns(outcome, result)
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["frame", "hit", *COLUMNS, "file"])
        for number in shots.numbers:
            (source, frame), row = shots.origin(number), rows.get(number)
            values = (np.nan if row is None else columns[name][row] for name in COLUMNS)
            hit = "none" if row is None else hits[row]
            table.writerow([frame, hit, *(f"{value:.7g}" for value in values), file_cell(source)])
