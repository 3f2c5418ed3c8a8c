"""`ico fit`, which hands its data to `ico fit-curves` or to `ico fit-frames`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ico_common.errors import error_context

from ..files.frames.opening import holds_frames
from ..files.lists import sources
from ..files.loading import read_particle
from . import fit_curves, fit_frames, options


def _holds_frames(data: tuple[Path, ...]) -> bool:
    """Return whether any of the files holds frames. All are tried, since a damaged one can pass for a curve."""
    paths = [source.path for source in sources(data)]
    is_any_readable = False
    for path in paths:
        with suppress(OSError, ValueError):
            if holds_frames(path):
                return True
            is_any_readable = True
    if is_any_readable:
        return False
    with error_context(paths[0]):  # so that the first file's error is shown
        return holds_frames(paths[0])


@click.command(
    cls=options.SectionedCommand,
    epilog="\b\nExamples: ico fit examples/t3_virus.toml curve.dat -o fitted.toml --unit 1/A --q-max 0.2\n"
    "          ico fit examples/pbcv1.toml run.cxi -o fits.csv",
)
@options.particle
@options.data
@options.output("the fitted particle file for a curve, or a CSV table for several curves or for frames")
@options.background("flat for a curve, and smooth for frames")
@fit_curves.reading
@fit_curves.modelling
@options.section("The materials of curves", options.neutrons)
@fit_curves.outputs
@fit_frames.reading
@fit_frames.corrections
@fit_frames.outputs
@options.section("Long runs", options.run)
@options.force
def fit(particle_file: Path, data: tuple[Path, ...], **given: Any) -> None:
    """Run fit-curves or fit-frames, whichever suits DATA. It has the options of both.

    Curves also take --energy for their materials, and several take --workers and --scheduler.
    """
    read_particle(particle_file)  # first, since the two files may have been swapped
    if _holds_frames(data):
        command, kind = fit_frames.frames_command, "frames"
    else:
        command, kind = fit_curves.curves_command, "a curve"
    taken = {option.name for option in command.params}
    options.refuse_given([name for name in given if name not in taken], f"to {kind}")
    assert command.callback is not None
    command.callback(particle_file=particle_file, data=data, **{name: given[name] for name in given.keys() & taken})
