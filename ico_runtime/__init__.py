"""Scattering from icosahedral particles. q is in cycles per length: F(q) = ∫ f(r) exp(-2πi q·r) d³r."""

from .backends import form_factor

__all__ = ["form_factor"]
