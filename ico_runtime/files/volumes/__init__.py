"""Density maps as particles, from MRC and CCP4 files."""

from .mrc import is_map_file
from .reading import has_absolute_values, read_map

__all__ = ["is_map_file", "has_absolute_values", "read_map"]
