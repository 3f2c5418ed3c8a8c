"""`ico fit` on frames."""

from pathlib import Path
from typing import Any

import click

from .. import units
from ..files.access import check_outputs, one_line, read_array
from ..files.frames import Beamline, Experiment, Frames, read_mask
from ..files.frames.masks import mask_path
from ..files.particles import Particle
from ..runs.frame_fits import fit_experiment
from ..runs.workers import Resources
from . import options, overwriting


def _beamline(given: dict[str, Any]) -> Beamline:
    if given["positions"]:
        options.refuse_given(["centre", "geometry"], "with --positions")
    return Beamline(
        wavelength=options.wavelength_metres(given["energy"], given["wavelength"]),
        distance=given["distance"],
        pixel_size=given["pixel_size"],
        centre=given["centre"],
        positions=read_array(given["positions"]) if given["positions"] else None,
        mask=read_mask(given["mask"]) if given["mask"] else None,
        beamstop=given["beamstop"],
        polarisation=given["polarisation"],
    )


def fit_frames(particle: Particle, frames: Frames, output: Path, background: bool, given: dict[str, Any]) -> None:
    """`given` holds the command's options for frames."""
    mask_file = given["mask"] and mask_path(given["mask"])
    check_outputs([output], [frames.path, *particle.files, given["positions"], given["geometry"], mask_file])
    overwriting.check_table(output)
    experiment = Experiment(frames, _beamline(given), units.metres(particle.unit), given["select"])
    options.warn_of_slips()
    click.echo(one_line(f"read {frames.path}: {experiment.description()}"))
    resources = Resources(given["workers"], given["scheduler"], given["progress"])
    statuses = fit_experiment(particle, experiment, output, background, resources, given["resume"])
    click.echo(f"wrote {output}: " + ", ".join(f"{count} {status}" for status, count in sorted(statuses.items())))
