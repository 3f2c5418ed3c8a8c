"""`ico export`."""

import re
from pathlib import Path

import click

from ..files.access import FileError, check_outputs, replacing
from ..plug_in import PlugIn
from . import options, overwriting

_PLUG_IN = '''\
{mark}
"""A particle of ico-scatter, for SasView and sasmodels. That package must be installed in their Python.

*scale* is the volume fraction of the spheres that just hold the particles. Their radius is the effective one.
"""

from numpy import inf, pi

from ico_runtime.plug_in import PlugIn

_TEXT = (
{text}
)
_PARTICLE = PlugIn(_TEXT, {path!a}, energy={energy!a}, neutrons={neutrons!a})

name = {name!a}
title = {title!a}
description = title
category = "shape-independent"
radius_effective_modes = ["outer radius"]
parameters = [
{parameters}]


def Iq(q, *values):
    return _PARTICLE.intensity(q, *values)


Iq.vectorized = True


def form_volume(*values):
    return 4 * pi / 3 * _PARTICLE.radius(*values) ** 3


def radius_effective(mode, *values):
    return _PARTICLE.radius(*values)
'''


@click.command(epilog="Example: ico export examples/t3_virus.toml -o t3_virus.py")
@options.particle
@options.output("a plug-in, NAME.py")
@options.radiation
@overwriting.force
def export(particle_file: Path, output: Path, energy: float | None, neutrons: bool) -> None:
    """Write the particle as a SasView plug-in, with its free parameters.

    SasView then adds slit smearing, structure factors, simultaneous fits and sampling.
    """
    if output.suffix != ".py":
        raise FileError(f"{output}: the name must end in .py")
    particle = options.particle_in_solution(particle_file, energy, neutrons)
    check_outputs([output], particle.files)
    overwriting.check_plug_in(output)
    plug_in = PlugIn(particle.text, str(particle.path), energy, neutrons)
    rows = plug_in.parameters()
    if not plug_in.radius(*particle.start.values()):
        raise FileError(f"{particle_file}: the particle is a single point, and SasView needs a volume")
    options.warn_if_in_vacuum(particle)
    code = _PLUG_IN.format(
        mark=overwriting.PLUG_IN_MARK,
        text="\n".join(f"    {line!a}" for line in particle.text.splitlines(keepends=True)),
        path=str(particle.path),
        energy=energy,
        neutrons=neutrons,
        name=re.sub("^(?![A-Za-z])", "ico_", re.sub("[^A-Za-z0-9]", "_", output.stem)),
        title=f"The particle in {particle_file.name}",
        parameters="".join(f"    {row!a},\n" for row in rows),
    )
    with replacing(output) as temporary:
        temporary.write_text(code, encoding="ascii")
    click.echo(f"wrote {output}, with the parameters: {', '.join(['scale', 'background', *(row[0] for row in rows)])}")
