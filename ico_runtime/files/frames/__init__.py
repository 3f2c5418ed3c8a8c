"""Diffraction frames, and the geometry that their files give. Lengths here are metres.

`opening` recognises a file's layout. That layout's module (`cxi`, `nexus`, `stacks`) gives each dataset one
role in a `Part`. `placement` puts the user's options before what the file states, and `Experiment` hands on the result.
"""

from .experiment import Experiment, Shot
from .masks import read_mask
from .opening import Frames, open_data, open_frames
from .placement import Beamline

__all__ = ["Beamline", "Experiment", "Frames", "Shot", "open_data", "open_frames", "read_mask"]
