"""The files that a reconstruction writes: the particle, its maps, and its tables."""

import csv
from collections.abc import Sequence
from typing import Any

import numpy as np
import tomlkit

from ico_common.console import one_line

from ...core import geometry
from ...files import maps
from ...files.access import PathName, relative_path
from ...files.curves import write_columns
from ...files.outputs import MARK_COLUMN, marked
from ...files.particles import FORMAT_VERSION
from ...files.saving import write_document
from ...files.scales import FLUENCE_UNIT, RECONSTRUCTED, RELATIVE
from ...models.base import Model
from ..asymmetry.findings import Findings
from ..merge import zone
from ..merge.rings import RING_STEP, rings_within
from ..orient.alignment import ALIGNMENT, SHIFT, SIZE, STRETCH, elongation_of
from .fit_table import file_cell, warnings_cell
from .inclusions import Inclusion
from .result import Reconstruction, density_scale, half_models, hit_kinds, median_size
from .summary import rejected_rows

_RESIZE = {"value": 1.0, "min": 0.7, "max": 1.4}
_VOXELS_PER_PERIOD = 8  # of the finest wave, so that a viewer draws a smooth surface
_MAP_MARGIN = 1.5  # half the map's side, over the radius
_INCLUSION_MARGIN = 0.1  # of the radius
_MOST_LISTED_EMPTY = 300  # frames; they give the background well enough
TITLE = "ico reconstruct"  # starts the comment in a table or a list
UNMEASURED = -1.0  # in the merged intensity, as Dragonfly has it
_LEAST_EXPOSURE = 1e-3  # of the mean in its ring, for a direction to count as measured
COLUMNS = (
    *("photons", "diameter", "fluence", "beam_x", "beam_y", "background_photons", "elongation", "elongation_angle"),
    *("rotation_x", "rotation_y", "rotation_z", "mismatch", "weight"),
)


def _part(inclusion: Inclusion) -> dict[str, Any]:
    if inclusion.is_ball:
        shape: dict[str, Any] = {"model": "Sphere", "radius": inclusion.semi_axes[0]}
    else:
        shape = {"model": "Ellipsoid", "semi_axes": inclusion.semi_axes, "rotation": inclusion.rotation}
    return shape | {"density": inclusion.density, "shift": inclusion.place}


def _inclusion_record(inclusion: Inclusion) -> dict[str, Any]:
    """Return the results on an inclusion that its model does not hold."""
    names = ("place_error", "semi_axes_error", "relative_density", "relative_density_error", "mass_share")
    record = {name: getattr(inclusion, name) for name in (*names, "mass_share_error", "mobility")}
    return record | {
        "axis": inclusion.axis or "none",
        "gain": round(inclusion.gain.mean, 2),
        "gain_error": round(inclusion.gain.error, 2),
    }


def _record(result: Reconstruction) -> dict[str, Any]:
    record: dict[str, Any] = {"frames": result.hits["single"], "radius": float(f"{result.radius:.5g}")}
    if result.warnings:
        record["doubts"] = list(result.warnings)
    else:
        record["resolution"] = float(f"{result.resolution:.3g}")
    if result.cautions:
        record["warnings"] = [one_line(caution) for caution in result.cautions]
    if result.inclusions:
        record["inclusions"] = [_inclusion_record(inclusion) for inclusion in result.inclusions]
    return record


def write_particle(path: PathName, result: Reconstruction, unit: str) -> None:
    model, resize = result.symmetric_part, tomlkit.inline_table()
    resize.update(_RESIZE)
    profiles = {f"{order},{index}": list(row) for (order, index), row in model.profiles}
    shells: dict[str, Any] = {
        "low_pass": model.low_pass,
        "width": model.width,
        "radii": list(model.radii),
        "profiles": profiles,
    }
    if result.inclusions:
        parts = [{"model": "HarmonicShells", **shells}, *map(_part, result.inclusions)]
        particle = {"model": "Sum", "resize": resize, "parts": parts}
    else:
        particle = {"model": "HarmonicShells", "resize": resize, **shells}
    document = {
        "format": FORMAT_VERSION,
        "unit": unit,
        "description": RECONSTRUCTED,
        "relative": True,
        "fit": _record(result),
        "particle": particle,
    }
    write_document(path, document)


def half_side_for(result: Reconstruction, margin: float) -> float:
    """Return half the side of a cube that holds the inclusions, and the radius times this margin."""
    reaches = (
        inclusion.distance + max(inclusion.semi_axes) + _INCLUSION_MARGIN * result.radius
        for inclusion in result.inclusions
    )
    return max([margin * result.radius, *reaches])


def _all_warnings(result: Reconstruction) -> list[str]:
    """List all warnings. The gravest come first, since a map has few labels."""
    return [*(f"unreliable: {cause}" for cause in result.warnings), *result.cautions]


def _write_on_grid(path: PathName, model: Model, findings: Findings, result: Reconstruction, unit: str) -> None:
    voxel = result.radius / findings.basis.limit / _VOXELS_PER_PERIOD
    size = 2 * int(np.ceil(half_side_for(result, _MAP_MARGIN) / voxel))
    volume = maps.density_map(model, size, voxel, oversample=1)
    maps.write_mrc(path, volume, voxel, unit, remarks=_all_warnings(result), relative=True)


def write_map(path: PathName, findings: Findings, result: Reconstruction, unit: str) -> None:
    _write_on_grid(path, result.model, findings, result, unit)


def write_half_maps(paths: Sequence[PathName], findings: Findings, result: Reconstruction, unit: str) -> None:
    for path, model in zip(paths, half_models(findings, result.radius)):
        _write_on_grid(path, model, findings, result, unit)


def _title(subject: str, result: Reconstruction) -> str:
    return "; ".join([f"{TITLE}: {subject}", *_all_warnings(result)])


def write_correlation(path: PathName, result: Reconstruction, unit: str) -> None:
    q, whole, non_spherical = result.correlation
    columns = {f"q(cycles/{unit})": q, "qR": q * result.radius, "whole": whole, "non_spherical": non_spherical}
    write_columns(path, _title("the Fourier shell correlation of the halves", result), columns)


def write_profile(path: PathName, result: Reconstruction, unit: str) -> None:
    r, density, error = result.profile
    columns = {f"r({unit})": r, "density(relative)": density, "error": error}
    write_columns(path, _title("the icosahedral part's mean over directions", result), columns)


def write_rejected(path: PathName, findings: Findings) -> None:
    """Write a list of frames in CrystFEL's form. The empty ones give a second reconstruction its background."""
    hits, shots = findings.hits, findings.hits.fits.experiment
    not_empty = {*hits.numbers[findings.sorted.is_hit].tolist(), *hits.unreadable}
    empty = [number for number in shots.numbers if number not in not_empty]
    groups = {
        "the hits that do not suit the density": hits.numbers[rejected_rows(findings)].tolist(),
        "empty frames, which show the background": empty[:: len(empty) // _MOST_LISTED_EMPTY + 1],
    }
    lines = []
    for subject, numbers in groups.items():
        lines.append(f"# {TITLE}: {subject}")
        lines += [f"./{relative_path(source, path)} //{frame}" for source, frame in map(shots.origin, numbers)]
    with marked(path) as (temporary, mark):
        temporary.write_text("\n".join([f"# {mark}", *lines]) + "\n", encoding="utf-8", errors="replace")


def _merged_intensity(findings: Findings) -> np.ndarray:
    """Return the intensity by ring and bin, less the background, with NaN where nothing was measured."""
    assert findings.state.merged is not None
    photons, exposures, backgrounds = findings.state.merged
    is_measured = exposures > _LEAST_EXPOSURE * exposures.mean(axis=1, keepdims=True)
    return np.maximum(photons - backgrounds, 0) / np.where(is_measured, exposures, np.nan)


def write_intensity(path: PathName, findings: Findings, result: Reconstruction, unit: str) -> None:
    """Write the merged intensity on the scale of the model's |F|², with one voxel for each ring."""
    merged = _merged_intensity(findings)[: rings_within(findings.max_qr)]
    merged *= (density_scale(findings) * result.radius**3) ** 2
    axis = np.arange(1 - len(merged), len(merged))
    points = np.stack(np.meshgrid(axis, axis, axis, indexing="ij")[::-1], axis=-1).astype(np.float32)
    rings = geometry.lengths(points)
    bins = zone.bins_of(points / np.maximum(rings, 1)[..., None])
    inner = np.minimum(rings.astype(int), len(merged) - 2)
    outer_weight = rings - inner
    volume = (1 - outer_weight) * merged[inner, bins] + outer_weight * merged[inner + 1, bins]
    volume[np.isnan(volume) | (outer_weight > 1)] = UNMEASURED
    maps.write_reciprocal_mrc(path, volume, RING_STEP / result.radius, unit, _all_warnings(result))


def _columns(findings: Findings, result: Reconstruction) -> dict[str, np.ndarray]:
    """Return the table's columns by row of the journal. A frame that was not merged has only photons and a size."""
    found, state, inspection = findings.sorted, findings.state, findings.hits.fits.inspection
    fits, alignments = state.fits, state.fits[ALIGNMENT]
    sizes = np.where(found.is_hit, found.survey["size"], np.nan)
    sizes[state.rows] = alignments[:, SIZE]
    shifts = alignments[:, SHIFT] / found.setup.radius / findings.hits.pixel_widths[state.rows, None]
    beam_x, beam_y = (shifts + inspection.conditions.beam).T
    elongations, angles = elongation_of(alignments[:, STRETCH])
    # The rounds see a frame of size s as the model at q·s, whose intensity lacks the factor s⁶.
    scale = density_scale(findings) * (found.setup.radius * np.exp(alignments[:, SIZE])) ** 3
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
        columns[name][state.rows] = values
    columns["photons"] = found.survey["photons"]
    columns["diameter"] = result.diameter * np.exp(sizes) / median_size(findings)
    return columns


def _placement_columns(findings: Findings) -> dict[str, np.ndarray]:
    """Return the placement's columns by row of the journal. There are none unless inclusions were asked for."""
    if not findings.hits.choices.inclusions:
        return {}
    placements, probabilities = np.full((2, findings.hits.count), np.nan)
    if findings.inclusion_fit:
        rows = findings.state.rows[findings.state.is_single]
        placements[rows], probabilities[rows] = findings.inclusion_fit.placements, findings.inclusion_fit.probabilities
    return {"placement": placements, "placement_probability": probabilities}


def write_fits(path: PathName, findings: Findings, result: Reconstruction) -> None:
    shots, hits = findings.hits.fits.experiment, hit_kinds(findings)
    rows = {number: row for row, number in enumerate(findings.hits.numbers.tolist())}
    columns, last_columns = _columns(findings, result), _placement_columns(findings)
    warnings = warnings_cell([*result.warnings, *result.cautions])

    def cells(of_columns: dict[str, np.ndarray], row: int | None) -> list[str]:
        return [f"{np.nan if row is None else values[row]:.7g}" for values in of_columns.values()]

    with marked(path) as (temporary, mark), temporary.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["frame", "hit", *columns, "file", "warnings", *last_columns, FLUENCE_UNIT, MARK_COLUMN])
        for number in shots.numbers:
            (source, frame), row = shots.origin(number), rows.get(number)
            without_a_row = "unreadable" if number in findings.hits.unreadable else "none"
            hit = without_a_row if row is None else hits[row]
            has_warnings = number == shots.numbers[0] or hit != "none"  # so that they survive a filter
            texts = [file_cell(source), warnings if has_warnings else ""]
            labels = [RELATIVE, mark if number == shots.numbers[0] else ""]
            table.writerow([frame, hit, *cells(columns, row), *texts, *cells(last_columns, row), *labels])
