"""Writes a particle file as a SasView plug-in."""

import math
import re
from pathlib import Path

from ico_common.errors import InputError

from ..files.outputs import marked
from ..files.particles import Particle
from ..models.rules.spreads import warn_of_spreads
from .plug_in import VERSION, PlugIn
from .solutions import Solution

_RELATIVE_SCALE = "; its densities are relative, so scale is no volume fraction"
_PLUG_IN = '''\
"""A particle of ico-scatter, for SasView and sasmodels. That package must be installed in their Python.

*scale* is the volume fraction of the spheres that just hold the particles. Their radius is the effective one.
Both are means over the particle file's spreads.
Any file that the particle names is looked for relative to this one.
"""

from pathlib import Path

from numpy import inf, pi

from ico_runtime.plug_in import PlugIn

_TEXT = (
{text}
)
_PARTICLE = PlugIn(_TEXT, Path(__file__), energy={energy!a}, neutrons={neutrons!a}, version={version})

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
    return 4 * pi / 3 * _PARTICLE.mean_radius(*values, power=3)


def radius_effective(mode, *values):
    return _PARTICLE.mean_radius(*values)
'''


def write_plug_in(particle: Particle, output: Path) -> list[str]:
    """Write the plug-in, and return the names of its parameters in SasView."""
    energy = None if particle.energy == math.inf else particle.energy
    plug_in = PlugIn(particle.text, particle.path, energy, particle.neutrons, VERSION)
    rows = plug_in.parameters()
    if not plug_in.mean_radius():
        raise InputError(f"{particle.path.name}: the particle is a single point, and SasView needs a volume")
    warn_of_spreads(Solution(particle, particle.distribution).particles({}))  # SasView may hide the plug-in's warnings
    code = _PLUG_IN.format(
        text="\n".join(f"    {line!a}" for line in particle.text_for(output).splitlines(keepends=True)),
        version=VERSION,
        energy=energy,
        neutrons=particle.neutrons,
        name=re.sub("^(?![A-Za-z])", "ico_", re.sub("[^A-Za-z0-9]", "_", output.stem)),
        title=f"The particle in {particle.path.name}{_RELATIVE_SCALE if particle.why_relative else ''}",
        parameters="".join(f"    {row!a},\n" for row in rows),
    )
    with marked(output) as (temporary, mark):
        temporary.write_text(f"# {mark}\n{code}", encoding="ascii")
    return ["scale", "background", *(row[0] for row in rows)]
