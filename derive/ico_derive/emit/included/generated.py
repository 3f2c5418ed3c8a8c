"""Declarations of what a generated module defines around the included code, for linters and type checkers."""

from collections.abc import Callable
from typing import Any

import numpy as np

_Values = Any
_Terms = tuple[tuple[tuple[int, ...], complex], ...]


class _Tables:
    def __init__(self, *values: Any, **tables: Any) -> None: ...

    def __getattr__(self, name: str) -> Any: ...


_Solid = _Tables
_Plan = _Tables
_Motion = _Tables
_Partials = _Tables

max_degree: int
_SOLIDS: list[Any]
_PARTS: list[dict[str, Any]]
_BATCHES: list[Any]
_IMAGES: list[np.ndarray]
_MODULATIONS: dict[str, Any]
_MODULATION_RATES: dict[str, dict[int, Any]]
_CHANGE_POWERS: list[tuple[int, ...]]
_REDUCTIONS: dict[str, Callable[..., None]]
_BOUND_SLACK: float = 0.0
_RANGES: dict[str, dict[str, float]]
_CHUNK: int
_FAR: float
_RATE: complex
_GAUSSIAN_REACH: float
_IS_SYMMETRIC: bool = False
_IS_REAL: bool
_LISTS_PARTS: bool
_HAS_REAL_SUM: bool
_HAS_REAL_DENSITY: bool
_TIGHT_Q: list[float]
_GAUSS_ORDER: list[int]
_SERIES_ORDER: list[int]
_WAVE_SERIES: np.ndarray

_fill: Callable[..., Any]
_fill_gradient: Callable[..., Any]
_fill_complex: Callable[..., Any]
_fill_change: Callable[..., Any]
_vertices: Callable[..., Any]
_velocities: Callable[..., Any]
_bounds: Callable[..., Any]
_placements: Callable[..., Any]
_primitives_at: Callable[..., Any]
_complex_argument_of_any: Callable[..., Any]
_complex_value_of_any: Callable[..., Any]
_change_factor: Callable[..., Any]
_next_blur_moment: Callable[..., Any]
_reduction: Callable[..., Any]
_complex_reduction: Callable[..., Any]
_growth: Callable[..., Any]
_fill_shift: Callable[..., Any]
_point_wave: Callable[..., Any]
_cone_share: Callable[..., Any]
_first_bessels: Callable[..., Any]
_next_bessel: Callable[..., Any]
_bessel_ratio: Callable[..., Any]
