"""`ico fit` on frames."""

from pathlib import Path
from typing import Any

import click

from .. import units
from ..files.access import check_outputs, one_line, read_array
from ..files.frames import Beamline, Experiment, Frames, read_mask
from ..files.frames.masks import mask_path, read_image
from ..files.particles import Particle
from ..runs.frame_fits import Request, fit_experiment, readout_of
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


def _background(flag: bool | None, image: Path | None) -> Any:
    if image is None:
        return "smooth" if flag is None else flag
    options.refuse_given(["background"], "with --background-image")
    return read_image(image)


def fit_frames(
    particle: Particle, frames: Frames, output: Path, background: bool | None, given: dict[str, Any]
) -> None:
    """`given` holds the command's options for frames."""
    images = [given[name] and mask_path(given[name]) for name in ("mask", "background_image")]
    outputs = [output, given["fitted"], given["report"]]
    check_outputs(outputs, [frames.path, *particle.files, given["positions"], given["geometry"], *images])
    overwriting.check_table(output)
    readout = readout_of(given["gain"], given["read_noise"], given["saturation"])
    request = Request(_background(background, given["background_image"]), readout, given["shared"], *outputs[1:])
    experiment = Experiment(frames, _beamline(given), units.metres(particle.unit), given["select"])
    options.warn_of_slips()
    click.echo(one_line(f"read {frames.path}: {experiment.description()}"))
    resources = Resources(given["workers"], given["scheduler"], given["progress"])
    statuses = fit_experiment(particle, experiment, output, request, resources, given["resume"], click.echo)
    for path in filter(None, outputs[1:]):
        if path.exists():
            click.echo(f"wrote {path}")
    click.echo(f"wrote {output}: " + ", ".join(f"{count} {status}" for status, count in sorted(statuses.items())))
