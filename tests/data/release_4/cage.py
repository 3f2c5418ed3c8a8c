# Written by ico export.
"""A particle of ico-scatter, for SasView and sasmodels. That package must be installed in their Python.

*scale* is the volume fraction of the spheres that just hold the particles. Their radius is the effective one.
Any file that the particle names is looked for relative to this one.
"""

from pathlib import Path

from numpy import inf, pi

from ico_runtime.plug_in import PlugIn

_TEXT = (
    'unit = "nm"\n'
    '\n'
    '[particle]\n'
    'model = "Sphere"\n'
    'radius = { value = 5, min = 1 }\n'
    'density = 30\n'
)
_PARTICLE = PlugIn(_TEXT, Path(__file__), energy=None, neutrons=False)

name = 'cage'
title = 'The particle in cage.toml'
description = title
category = "shape-independent"
radius_effective_modes = ["outer radius"]
parameters = [
    ['radius', '', 5.0, [1.0, inf], 'volume', 'radius in the particle file, whose unit is nm'],
]


def Iq(q, *values):
    return _PARTICLE.intensity(q, *values)


Iq.vectorized = True


def form_volume(*values):
    return 4 * pi / 3 * _PARTICLE.radius(*values) ** 3


def radius_effective(mode, *values):
    return _PARTICLE.radius(*values)
