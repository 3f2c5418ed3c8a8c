"""Density maps as particles, from MRC and CCP4 files."""

from .mrc import is_map_file
from .reading import read_map

__all__ = ["is_map_file", "read_map"]
