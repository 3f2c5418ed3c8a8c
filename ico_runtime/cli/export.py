"""`ico export`."""

from pathlib import Path

import click

from ico_common.errors import InputError

from ..files.access import relative_path
from ..files.outputs import writing_as
from ..saxs.export import write_plug_in
from ..saxs.outputs import condition_lines
from . import options


@click.command(epilog="Example: ico export examples/t3_virus.toml -o t3_virus.py")
@options.particle
@options.output("a plug-in, NAME.py")
@options.radiation
@options.force
def export(particle_file: Path, output: Path, energy: float | None, neutrons: bool | None, overwrite: bool) -> None:
    """Write the particle as a SasView plug-in, with its free parameters.

    SasView then adds slit smearing, structure factors, simultaneous fits and sampling.
    """
    if output.suffix != ".py":
        raise InputError(f"{output}: the name must end in .py")
    particle = options.resolved_particle(particle_file, energy, neutrons, in_solution=True)
    with writing_as("ico export", [output], particle.files, overwrite):
        names = write_plug_in(particle, output)
    for line in condition_lines(particle):
        click.echo(line)
    click.echo(f"wrote {output}, with the parameters: {', '.join(names)}")
    if needed := [relative_path(path, output) for path in particle.files[1:]]:
        click.echo(f"it needs these files, relative to itself: {', '.join(dict.fromkeys(needed))}")
