"""Diffraction frames, and the geometry that their files give. Lengths here are metres.

`opening` recognises a file's layout. That layout's module (`cxi`, `nexus`, `stacks`) gives each dataset one role in a
`Part`, to which a geometry file (`crystfel`, `dragonfly`) may apply. `placement` lets the user's options override what
the file states. An `Experiment` yields the shots of one file, and a `FileSeries` those of many.
"""

from .experiment import Experiment
from .masks import read_mask
from .opening import Frames, open_data, open_frames
from .placement import Beamline
from .series import open_shots
from .shots import LEAST_PHOTONS, Shot, Shots

__all__ = [
    "LEAST_PHOTONS",
    "Beamline",
    "Experiment",
    "Frames",
    "Shot",
    "Shots",
    "open_data",
    "open_frames",
    "open_shots",
    "read_mask",
]
